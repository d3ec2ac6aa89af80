"""Dynare's commands and blocks, by what the reader does with them."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# What is parsed, with its kind in dynare.lark.
READ = {
    **dict.fromkeys(("var", "varexo", "varexo_det", "parameters", "predetermined_variables"), "declaration"),
    **dict.fromkeys(("stoch_simul", "steady", "load_params_and_steady_state"), "command"),
    **dict.fromkeys(("initval", "endval", "steady_state_model"), "values"),
    **{"model": "model", "shocks": "shocks"},
}

# These end with `end;`.
BLOCKS = _words(
    """model initval endval steady_state_model shocks histval mshocks estimated_params estimated_params_init
    estimated_params_bounds estimated_params_remove observation_trends deterministic_trends optim_weights
    osr_params_bounds homotopy_setup conditional_forecast_paths svar_identification moment_calibration
    irf_calibration ramsey_constraints shock_groups init2shocks filter_initial_state generate_irfs epilogue
    matched_moments matched_irfs matched_irfs_weights heteroskedastic_shocks occbin_constraints model_replace
    pac_target_info perfect_foresight_controlled_paths shock_paths"""
)

# A file without `stoch_simul` is read up to the first of these.
OTHER_TASKS = _words(
    """estimation simul perfect_foresight_setup perfect_foresight_solver extended_path osr method_of_moments
    perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver
    calib_smoother identification dynare_sensitivity sensitivity occbin_setup occbin_solver forecast"""
)

_OPTIMAL_POLICY = "optimal policy is not derived. Write its first-order conditions, or a rule, as equations"
_TRENDS = "trends are not removed. Write the model in stationary variables"
_EDITS = "a model is not edited after it is stated. Make the change in the declarations and equations"
_AUXILIARY = "auxiliary models are not read. Write their equations in the model block"

# These change the model wherever they stand, because Dynare's preprocessor acts on them.
REFUSED = {
    **dict.fromkeys(("ramsey_model", "ramsey_policy", "discretionary_policy"), _OPTIMAL_POLICY),
    **dict.fromkeys(("trend_var", "log_trend_var"), _TRENDS),
    **dict.fromkeys(("change_type", "var_remove", "model_remove", "model_replace", "model_options"), _EDITS),
    **dict.fromkeys(("var_model", "var_expectation_model", "trend_component_model", "pac_model"), _AUXILIARY),
    "heterogeneity_dimension": "heterogeneous agents are not read from a .mod file",
    "occbin_constraints": "regimes are not read. Keep the equations of one, and tag a constraint with `mcp`",
}

_ESTIMATES = "it would change the parameters before `stoch_simul`. Assign its results to them, and remove it"
# These change the calibration if they run before `stoch_simul`.
REFUSED_IF_RUN = {
    **dict.fromkeys(
        ("estimation", "osr", "method_of_moments", "dynare_sensitivity", "sensitivity", "identification"),
        _ESTIMATES,
    ),
    "homotopy_setup": "it changes the parameters. Assign their final values, and remove it",
    "initval_file": "starting values are not read from a data file. Put them in an `initval` block",
    "sigma_e": "this old form is not read. Give the variances in a `shocks` block",
}

_IGNORED = _words(
    """check resid varobs varexobs model_local_variable external_function model_info model_diagnostics
    write_latex_dynamic_model write_latex_static_model write_latex_original_model write_latex_definitions
    write_latex_steady_state_model write_latex_parameter_table write_latex_prior_table collect_latex_files
    planner_objective evaluate_planner_objective osr_params rplot dynatype dynasave periods dsample
    save_params_and_steady_state histval_file smoother2histval unit_root_vars model_comparison set_time data
    shock_decomposition realtime_shock_decomposition plot_shock_decomposition initial_condition_decomposition
    squeeze_shock_decomposition conditional_forecast plot_conditional_forecast det_cond_forecast bvar_density
    bvar_forecast bvar_irf sbvar svar markov_switching ms_estimation ms_simulation ms_compute_mdd ms_irf
    ms_compute_probabilities ms_forecast ms_variance_decomposition prior_function posterior_function
    occbin_graph occbin_write_regimes print_bytecode_dynamic_model print_bytecode_static_model
    compilation_setup"""
)

KEYWORDS = frozenset({*READ, *BLOCKS, *OTHER_TASKS, *REFUSED, *REFUSED_IF_RUN, *_IGNORED})
