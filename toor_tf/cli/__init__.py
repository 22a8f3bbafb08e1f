"""What the command modules share: flags, flag files and error reporting."""
