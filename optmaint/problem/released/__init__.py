"""What earlier releases offered and our own code no longer uses. Programs written against them keep working."""
