"""Run trials on cores or a cluster, and store each as it ends."""
