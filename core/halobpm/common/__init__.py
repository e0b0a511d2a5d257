"""What has no physics in it, for the library and the front ends alike. Each module is named for its job."""
