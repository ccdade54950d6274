"""The experiments of Schlachter and Totzeck, and their tables and figures."""
