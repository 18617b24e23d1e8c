"""ROS messages as samples, and the bags that hold them. Nothing here needs ROS."""
