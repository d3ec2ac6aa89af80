# The equations of search_capital.mod. dolo dates a stock when it is used.
name: search_capital

symbols:
  exogenous: [z]
  states: [k, n]
  controls: [theta, i]
  parameters: [beta, alpha, delta, s, phi, xi, kappa]

definitions: |
  y[t] = exp(z[t]) * k[t]^alpha * n[t]^(1 - alpha)
  c[t] = exp(z[t]) * k[t]^alpha * n[t]^(1 - alpha) - i[t] - kappa * theta[t] * (1 - n[t])

equations:
  transition: |
    k[t] = (1 - delta) * k[t-1] + i[t-1]
    n[t] = (1 - s) * n[t-1] + phi * theta[t-1]^(1 - xi) * (1 - n[t-1])
  arbitrage: |
    kappa * theta[t]^xi / phi - beta * c[t] / c[t+1] * ((1 - xi) * (1 - alpha) * y[t+1] / n[t+1] - xi * kappa * theta[t+1] + (1 - s) * kappa * theta[t+1]^xi / phi) ⟂ -inf <= theta[t] <= inf
    1 - beta * c[t] / c[t+1] * (1 - delta + alpha * y[t+1] / k[t+1]) ⟂ -inf <= i[t] <= inf
