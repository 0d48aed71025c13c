"""A moving user: model walks, forecasts and controllers."""
