"""What every other folder uses: the errors, the array convention and checks on numbers."""
