"""The marginal method: known histories, with activity centres integrated out by quadrature."""
