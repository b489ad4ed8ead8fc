"""The three links, their synthetic models and their estimation errors."""

# Importing it registers the classes that `Channels.cascaded` returns.
from irs_torch.channels import cascaded as cascaded
