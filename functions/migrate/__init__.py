"""Sets the database up, as a CloudFormation custom resource."""
