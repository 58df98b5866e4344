"""The paper's scenarios, claims and figures."""
