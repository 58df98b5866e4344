"""The paper's laws. Equations are named by their labels in the paper's source."""
