"""Model files with known solutions, and a short way to solve them."""

import macrosweep

# Output is a CES of two capitals that wear out each period, and risk aversion is 1 − r. With independent
# shocks, each capital is a constant share of output. The states are the capitals' sum and difference, so no
# transformation of single variables makes the solution linear.
TWO_CAPITALS = """
var c y total gap l; varexo e_z e_l; parameters beta a b r;
beta = 0.95; a = 0.1; b = 0.05; r = -1;
model;
#k = (total + gap)/2; #h = (total - gap)/2;
y = exp(e_z)*(a*((total(-1) + gap(-1))/2)^r + b*((total(-1) - gap(-1))/2)^r + 0.5*exp(r*l))^(1/r);
c + total = y;
c^(r-1) = beta*c(+1)^(r-1)*a*exp(r*e_z(+1))*(y(+1)/k)^(1-r);
c^(r-1) = beta*c(+1)^(r-1)*b*exp(r*e_z(+1))*(y(+1)/h)^(1-r);
l = 0.7*l(-1) + e_l;
end;
steady_state_model;
sk = (beta*a)^(1/(1-r)); sh = (beta*b)^(1/(1-r));
y = (0.5/(1 - a*sk^r - b*sh^r))^(1/r); total = (sk + sh)*y; gap = (sk - sh)*y; c = y - total; l = 0;
end;
shocks; var e_z; stderr 0.1; var e_l; stderr 0.1; end;
"""

# Long and Plosser (1983): two sectors use each other's goods, and each input is a constant share.
TWO_SECTORS = """
var y1 y2 c1 c2 x12 x21 z1 z2 s; varexo e1 e2 e_s; parameters beta a1 a2;
beta = 0.96; a1 = 0.4; a2 = 0.6;
model;
y1 = exp(z1)*x12(-1)^a1; y2 = exp(z2)*x21(-1)^a2;
c1 + x21 = y1; c2 + x12 = y2;
1/c2 = beta*a1*y1(+1)/x12/c1(+1);
1/c1 = beta*a2*y2(+1)/x21/c2(+1);
z1 = 0.9*z1(-1) + exp(s(-1))*e1; z2 = 0.5*z2(-1) + 0.2*z1(-1) + e2; s = 0.8*s(-1) + e_s;
end;
initval; y1 = 0.5; y2 = 0.5; c1 = 0.25; c2 = 0.3; x12 = 0.2; x21 = 0.25; end;
shocks; var e1; stderr 0.1; var e2; stderr 0.15; var e_s; stderr 0.1; corr e1, e2 = 0.5; end;
"""

# Burnside (1998): the price-dividend ratio is a known sum of exponentials in growth.
ASSET = """
var p x; varexo e; parameters beta theta rho;
beta = 0.95; theta = -1.5; rho = 0.5;
model; p = beta*exp(theta*x(+1))*(1 + p(+1)); x = (1 - rho)*0.02 + rho*x(-1) + e; end;
initval; p = 12; x = 0.02; end;
shocks; var e; stderr 0.04; end;
"""

# The built-in rbc, in Lee's calibration with a floor on investment. {} is the constraint.
IRREVERSIBLE = """
var c k i mu z; varexo e; parameters beta alpha delta;
beta = 0.96; alpha = 0.33; delta = 0.1;
model;
c + i = exp(z)*k(-1)^alpha; k = (1 - delta)*k(-1) + i; z = 0.9*z(-1) + e;
c^-2 - mu = beta*(c(+1)^-2*(1 - delta + alpha*exp(z(+1))*k^(alpha - 1)) - (1 - delta)*mu(+1));
{}
end;
initval; k = 3.5; i = 0.35; c = 1.16; end;
shocks; var e; stderr 0.013; end;
"""

GROWTH = """
var c k z; varexo e; parameters rho;
rho = 0.9;
model;
c^-3 = 0.97*c(+1)^-3*(0.92 + 0.35*exp(z(+1))*k^-0.65);
c + k = exp(z)*k(-1)^0.35 + 0.92*k(-1);
z = rho*z(-1) + e;
end;
initval; k = 6; c = 1.4; end;
shocks; var e; stderr 0.02; end;
"""

# The built-in dmp, where no cap binds.
SEARCH = """
var u theta job c z; varexo e; parameters kappa;
kappa = 0.3493;
model;
#x = 0.9983*c/c(+1);
1 - u = (1 - 0.0326)*(1 - u(-1)) + 0.3811*theta^0.7*u(-1);
c = z*(1 - u) - kappa*theta*u(-1);
job = kappa*theta^0.3/0.3811;
job = z - 0.0534*(z + kappa*x*theta(+1)) - (1 - 0.0534)*0.9302 + (1 - 0.0326)*x*job(+1);
z = 1 + 0.8826*(z(-1) - 1) + e;
end;
initval; u = 0.058; theta = 1.6; job = 1.05; c = 0.91; z = 1; end;
shocks; var e; stderr 0.0062; end;
"""


def written(folder, text):
    path = folder / f"model_{len(list(folder.iterdir()))}.mod"
    path.write_text(text)
    return str(path)


def solve(folder, text, method="newton", include=("ergodic",), output=None, **more):
    return macrosweep.solve(
        written(folder, text), method, output={"include": list(include), **(output or {})}, **more
    )


def moment(solution, variable, name, array="ergodic"):
    return float(solution.to_dataset()[array].sel(variable=variable, moment=name))
