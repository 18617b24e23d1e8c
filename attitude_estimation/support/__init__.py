"""What every layer needs: errors, text files, optional packages and progress."""
