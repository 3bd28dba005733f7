"""The job store and the Celery workers."""
