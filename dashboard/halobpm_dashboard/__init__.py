"""The command line and the page. Only the `halobpm` command is public; every name in here is private."""
