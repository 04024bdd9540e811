"""What every layer uses: checks of arguments, threads, progress and stored records."""
