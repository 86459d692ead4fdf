"""An operator's total across providers (section 6.12.1 of "CrowdFlex: Model Specification")."""
