"""Charts and pages as plain descriptions, and what draws them. Nothing here knows of buses."""
