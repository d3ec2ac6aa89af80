name: rbc

symbols:
  exogenous: [z]
  states: [k]
  controls: [i]
  parameters: [discount_factor, risk_aversion, capital_share, depreciation]

definitions: |
  c[t] = z[t] * k[t]^capital_share - i[t]

equations:
  transition: |
    k[t] = (1 - depreciation) * k[t-1] + i[t-1]
  arbitrage: |
    1 - discount_factor * (c[t] / c[t+1])^risk_aversion * (1 - depreciation + capital_share * z[t+1] * k[t+1]^(capital_share - 1)) ⟂ -inf <= i[t] <= inf
