// The three-equation New Keynesian model, in deviations from a steady state without inflation.
// It is determinate if and only if kappa*(phi_pi - 1) + (1 - beta)*phi_x > 0: the Taylor principle.

var x  (long_name='output gap')
    pi (long_name='inflation')
    i  (long_name='nominal interest rate')
    r  (long_name='natural rate of interest');

varexo e_r (long_name='demand shock')
       e_i (long_name='monetary shock');

parameters beta   (long_name='discount factor')
           sigma  (long_name='risk aversion')
           frisch (long_name='Frisch elasticity')
           calvo  (long_name='share of prices that stay fixed')
           kappa  (long_name='slope of the Phillips curve')
           phi_pi (long_name='response to inflation')
           phi_x  (long_name='response to the output gap')
           rho    (long_name='persistence of the natural rate');

beta = 0.99; sigma = 1; frisch = 1; calvo = 0.75;
kappa = (1 - calvo)*(1 - beta*calvo)/calvo*(sigma + 1/frisch);
phi_pi = 1.5; phi_x = 0.125; rho = 0.8;

model(linear);
  [name='IS curve']       x = x(+1) - (i - pi(+1) - r)/sigma;
  [name='Phillips curve'] pi = beta*pi(+1) + kappa*x;
  [name='Taylor rule']    i = phi_pi*pi + phi_x*x + e_i;
  [name='natural rate']   r = rho*r(-1) + e_r;
end;

shocks;
  var e_r; stderr 0.005;
  var e_i; stderr 0.0025;
end;

stoch_simul(irf=12);
