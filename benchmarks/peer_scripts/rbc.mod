// k is capital at the end of the quarter. benchmarks/dynare.py appends the numbers.
var k c i z;
varexo e;
parameters discount_factor risk_aversion capital_share depreciation shock_persistence;

model;
c + i = z * k(-1)^capital_share;
k = (1 - depreciation) * k(-1) + i;
1 = discount_factor * (c / c(+1))^risk_aversion
    * (1 - depreciation + capital_share * z(+1) * k^(capital_share - 1));
z - 1 = shock_persistence * (z(-1) - 1) + e;
end;
