"""Small tools that every other folder uses: types, errors, files, limits and threads."""
