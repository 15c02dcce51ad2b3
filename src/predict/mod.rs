//! Forecast, capacity, SLA risk and alert states.
