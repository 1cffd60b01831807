"""What each study found. A picture draws this, and the study's result adds saving and drawing."""
