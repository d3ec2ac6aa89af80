name: dmp_lee

symbols:
  exogenous: [z]
  states: [u]
  controls: [theta]
  parameters: [discount_factor, risk_aversion, separation_rate, vacancy_cost, matching_efficiency,
               matching_elasticity, bargaining_weight, benefit]

definitions: |
  q[t] = matching_efficiency * theta[t]^(-matching_elasticity)
  n[t] = (1 - separation_rate) * (1 - u[t]) + q[t] * theta[t] * u[t]
  c[t] = n[t] * z[t] - vacancy_cost * theta[t] * u[t] + (1 - n[t]) * benefit
  w[t] = (1 - bargaining_weight) * benefit + bargaining_weight * (z[t] + vacancy_cost * theta[t])

equations:
  transition: |
    u[t] = 1 - n[t-1]
  arbitrage: |
    1 - (1 - separation_rate) * discount_factor * (c[t] / c[t+1])^risk_aversion * (z[t+1] - w[t+1] + vacancy_cost / q[t+1]) * q[t] / vacancy_cost ⟂ 0.0 <= theta[t] <= inf
