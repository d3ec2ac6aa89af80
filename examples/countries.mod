// Countries with their own capital and productivity, and pooled consumption: a standard test of size.
// It has two states for each country. Set their number in a spec's [macros].
@#ifndef countries
@#define countries = 2
@#endif

var c;
@#for j in 1:countries
var k_@{j} z_@{j};
varexo e_@{j};
@#endfor

parameters beta alpha delta rho sigma A;
beta = 0.99;
alpha = 0.36;
delta = 0.025;
rho = 0.95;
sigma = 0.01;                          // of each innovation's own part, and of the common part
A = (1/beta - 1 + delta)/alpha;        // so that steady capital is 1

model;
@{countries}*c = 0
@#for j in 1:countries
    + A*exp(z_@{j})*k_@{j}(-1)^alpha + (1 - delta)*k_@{j}(-1) - k_@{j}
@#endfor
;
@#for j in 1:countries
1 = beta*c/c(+1)*(1 - delta + alpha*A*exp(z_@{j}(+1))*k_@{j}^(alpha - 1));
z_@{j} = rho*z_@{j}(-1) + e_@{j};
@#endfor
end;

steady_state_model;
c = A - delta;
@#for j in 1:countries
k_@{j} = 1;
z_@{j} = 0;
@#endfor
end;

shocks;
@#for j in 1:countries
var e_@{j} = 2*sigma^2;
@#for i in 1:j-1
corr e_@{i}, e_@{j} = 0.5;
@#endfor
@#endfor
end;
