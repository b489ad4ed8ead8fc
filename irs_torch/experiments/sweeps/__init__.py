"""One varied setting, measured point by point into a folder that resumes."""
