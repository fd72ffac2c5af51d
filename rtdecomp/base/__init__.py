"""What every layer uses: array checks, note names, the cache folder, worker processes and progress bars."""
