// u is unemployment at the end of the month. benchmarks/dynare.py appends the numbers.
var u theta q c w z;
varexo e;
parameters discount_factor risk_aversion separation_rate vacancy_cost matching_efficiency
    matching_elasticity bargaining_weight benefit shock_persistence;

model;
q = matching_efficiency * theta^(-matching_elasticity);
1 - u = (1 - separation_rate) * (1 - u(-1)) + q * theta * u(-1);
c = (1 - u) * z - vacancy_cost * theta * u(-1) + u * benefit;
w = (1 - bargaining_weight) * benefit + bargaining_weight * (z + vacancy_cost * theta);
vacancy_cost / q = (1 - separation_rate) * discount_factor * (c / c(+1))^risk_aversion
    * (z(+1) - w(+1) + vacancy_cost / q(+1));
log(z) = shock_persistence * log(z(-1)) + e;
end;
