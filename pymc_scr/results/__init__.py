"""What can be read from a fit. A fit carries its own record, so none of this needs the model."""
