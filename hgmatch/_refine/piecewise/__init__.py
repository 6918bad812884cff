"""Growth under local motions that may jump, as at the edge of an object. Listed candidates make that possible."""
