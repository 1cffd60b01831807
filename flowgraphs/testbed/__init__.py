"""The loop through a testbed, and a stand-in for one."""
