"""What every other package uses: errors, cancelling, regions, files and locks."""
