"""What users type, checked: formulas, fields, settings and schedules. Nothing here needs Firedrake."""
