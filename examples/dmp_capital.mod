// Search and matching with capital, in quarters. A large household pools its members' incomes, firms rent
// capital and post vacancies, and wages are Nash bargained. New hires start work in the next quarter.

var c     $c$      (long_name='consumption')
    k     $k$      (long_name='capital')
    n     $n$      (long_name='employment')
    u     $u$      (long_name='unemployment')
    v     $v$      (long_name='vacancies')
    theta $\theta$ (long_name='tightness')
    w     $w$      (long_name='wage')
    y     $y$      (long_name='output')
    a     $a$      (long_name='log productivity')
    s     $s$      (long_name='separation rate');

varexo e_a (long_name='productivity shock')
       e_s (long_name='separation shock');

parameters annual_rate (long_name='real interest rate, a year')
           beta        (long_name='discount factor')
           alpha       (long_name='capital share')
           delta       (long_name='depreciation rate')
           sigma       (long_name='risk aversion')
           xi          (long_name='elasticity of matches to unemployment')
           eta         (long_name='bargaining weight of workers')
           replacement (long_name='value of not working, over the marginal product')
           u_bar       (long_name='steady-state unemployment')
           s_bar       (long_name='steady-state separation rate')
           q_bar       (long_name='steady-state filling rate')
           rho_a rho_s
           b           (long_name='value of not working')
           chi         (long_name='matching efficiency')
           kappa       (long_name='cost of a vacancy');

annual_rate = 0.04;
beta = (1 + annual_rate)^(-1/4);
alpha = 0.33; delta = 0.025; sigma = 1;
xi = 0.5; eta = 0.5; replacement = 0.85;
u_bar = 0.1; s_bar = 0.07; q_bar = 0.7;
rho_a = 0.95; rho_s = 0.7;

model;
  # discount = beta*(c(+1)/c)^(-sigma);
  # q = chi*theta^(-xi);
  # q_next = chi*theta(+1)^(-xi);

  [name='production']    y = exp(a)*k(-1)^alpha*n(-1)^(1 - alpha);
  [name='resources']     c + k + kappa*v = y + (1 - delta)*k(-1);
  [name='saving']        1 = discount*(alpha*y(+1)/k + 1 - delta);
  [name='job creation']  kappa/q = discount*((1 - alpha)*y(+1)/n - w(+1) + (1 - s(+1))*kappa/q_next);
  [name='wage']          w = eta*((1 - alpha)*y/n(-1) + kappa*theta) + (1 - eta)*b;
  [name='employment']    n = (1 - s)*n(-1) + q*v;
  [name='unemployment']  u = 1 - n(-1);
  [name='tightness']     theta = v/u;
  [name='productivity']  a = rho_a*a(-1) + e_a;
  [name='separations']   log(s/s_bar) = rho_s*log(s(-1)/s_bar) + e_s;
end;

// b, chi and kappa are set here, so every point of a sweep has the same unemployment and filling rate.
steady_state_model;
  a = 0; s = s_bar; u = u_bar; n = 1 - u;
  v = s*n/q_bar;
  theta = v/u;
  chi = q_bar*theta^xi;
  k = n*(alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  y = k^alpha*n^(1 - alpha);
  product = (1 - alpha)*y/n;
  b = replacement*product;
  kappa = (1 - eta)*(product - b)/((1/beta - 1 + s)/q_bar + eta*theta);
  w = eta*(product + kappa*theta) + (1 - eta)*b;
  c = y - delta*k - kappa*v;
end;

shocks;
  var e_a; stderr 0.007;
  var e_s; stderr 0.02;
  corr e_a, e_s = -0.3;
end;

stoch_simul(order=2, pruning, hp_filter=1600, irf=20);
