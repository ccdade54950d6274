"""The steps of `identify`, each in the file of its name: prepare, solve and assess."""
