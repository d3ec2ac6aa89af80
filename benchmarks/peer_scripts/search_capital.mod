// A planner with capital and employment, whose hires produce next period.
var k n theta i y c z;
varexo e;
parameters beta alpha delta s phi xi kappa rho;
beta = 0.99; alpha = 0.33; delta = 0.025; s = 0.1; phi = 0.7; xi = 0.5; kappa = 1.5; rho = 0.95;

model;
y = exp(z)*k(-1)^alpha*n(-1)^(1 - alpha);
c = y - i - kappa*theta*(1 - n(-1));
k = (1 - delta)*k(-1) + i;
n = (1 - s)*n(-1) + phi*theta^(1 - xi)*(1 - n(-1));
kappa*theta^xi/phi = beta*c/c(+1)*((1 - xi)*(1 - alpha)*y(+1)/n - xi*kappa*theta(+1) + (1 - s)*kappa*theta(+1)^xi/phi);
1 = beta*c/c(+1)*(1 - delta + alpha*y(+1)/k);
z = rho*z(-1) + e;
end;

initval; k = 25; n = 0.88; theta = 1; i = 0.6; y = 2.6; c = 1.8; end;
shocks; var e; stderr 0.007; end;
