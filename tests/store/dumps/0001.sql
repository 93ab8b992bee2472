-- Revision 0001: one run on a generated market, with its frontier thinned to five rows.
BEGIN TRANSACTION;
CREATE TABLE fb_alternatives (
	trial_id INTEGER NOT NULL,
	place INTEGER NOT NULL,
	variance DOUBLE NOT NULL,
	mean_return DOUBLE NOT NULL,
	CONSTRAINT pk_fb_alternatives PRIMARY KEY (trial_id, place),
	CONSTRAINT fk_fb_alternatives_trial_id FOREIGN KEY(trial_id) REFERENCES fb_trials (id) ON DELETE CASCADE
)
 WITHOUT ROWID

;
INSERT INTO "fb_alternatives" VALUES(1,1,1.49223016582148305247e-03,5.40006139070179323746e-03);
INSERT INTO "fb_alternatives" VALUES(3,1,1.49223016582148305247e-03,5.40006139070179323746e-03);
CREATE TABLE fb_configurations (
	id INTEGER NOT NULL,
	fingerprint TEXT NOT NULL,
	solver TEXT NOT NULL,
	label TEXT NOT NULL,
	params JSON NOT NULL,
	deterministic BOOLEAN NOT NULL,
	built_in BOOLEAN NOT NULL,
	source_digest TEXT NOT NULL,
	CONSTRAINT pk_fb_configurations PRIMARY KEY (id),
	CONSTRAINT uq_fb_configurations_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_configurations" VALUES(1,'94c24412ada7f2ff45d363d947f7ac4b','pbil-qp','pbil-qp:generations=3,alternatives=1','{"update_prob": 0.5, "patience": 50, "generations": 3, "restart": false, "alternatives": 1, "slave": "compiled", "slave_limit": 10.0, "lr": 0.25, "pm": 0.2, "ms": 0.05, "samples": 100, "elite": 2}',0,1,'18d03b44928d591f');
INSERT INTO "fb_configurations" VALUES(2,'ff5c1ab76702853f77219a57c94880eb','perspective-bnb','perspective-bnb','{"alternatives": 0}',1,1,'18d03b44928d591f');
CREATE TABLE fb_evidence (
	problem_id INTEGER NOT NULL,
	witness TEXT NOT NULL,
	built_in BOOLEAN NOT NULL,
	trial_id INTEGER,
	objective DOUBLE,
	variance DOUBLE,
	bound DOUBLE,
	infeasible BOOLEAN NOT NULL,
	CONSTRAINT pk_fb_evidence PRIMARY KEY (problem_id, witness),
	CONSTRAINT fk_fb_evidence_problem_id FOREIGN KEY(problem_id) REFERENCES fb_problems (id)
);
INSERT INTO "fb_evidence" VALUES(1,'pbil-qp',1,1,1.31532427243010417716e-03,1.31532427243010417716e-03,NULL,0);
INSERT INTO "fb_evidence" VALUES(1,'perspective-bnb',1,2,1.315324272430104394e-03,1.315324272430104394e-03,1.31532420666367281386e-03,0);
INSERT INTO "fb_evidence" VALUES(2,'pbil-qp',1,3,1.17277672314413305629e-03,1.17277672314413305629e-03,NULL,0);
INSERT INTO "fb_evidence" VALUES(2,'perspective-bnb',1,4,1.17277672314413327313e-03,1.17277672314413327313e-03,1.17277666450507915725e-03,0);
CREATE TABLE fb_incumbents (
	trial_id INTEGER NOT NULL,
	step INTEGER NOT NULL,
	seconds DOUBLE NOT NULL,
	objective DOUBLE NOT NULL,
	CONSTRAINT pk_fb_incumbents PRIMARY KEY (trial_id, step),
	CONSTRAINT fk_fb_incumbents_trial_id FOREIGN KEY(trial_id) REFERENCES fb_trials (id) ON DELETE CASCADE
)
 WITHOUT ROWID

;
INSERT INTO "fb_incumbents" VALUES(1,1,8.40386999698239378631e-04,1.31532427243010417716e-03);
INSERT INTO "fb_incumbents" VALUES(2,1,6.0782099990319693461e-04,1.49223016582148305247e-03);
INSERT INTO "fb_incumbents" VALUES(2,2,1.26651800019317306578e-03,1.315324272430104394e-03);
INSERT INTO "fb_incumbents" VALUES(3,1,8.02589999693736899644e-04,1.17277672314413305629e-03);
INSERT INTO "fb_incumbents" VALUES(4,1,6.26989999545912723988e-04,1.49223016582148305247e-03);
INSERT INTO "fb_incumbents" VALUES(4,2,1.23232799978723051026e-03,1.17277672314413327313e-03);
CREATE TABLE fb_machines (
	id INTEGER NOT NULL,
	fingerprint TEXT NOT NULL,
	host TEXT NOT NULL,
	cpu TEXT NOT NULL,
	CONSTRAINT pk_fb_machines PRIMARY KEY (id),
	CONSTRAINT uq_fb_machines_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_machines" VALUES(1,'cdc246cabe5e7cd3d43547849a3a2df8','host','AMD EPYC');
CREATE TABLE fb_markets (
	id INTEGER NOT NULL,
	fingerprint TEXT NOT NULL,
	name TEXT NOT NULL,
	title TEXT NOT NULL,
	digest TEXT NOT NULL,
	is_orlib BOOLEAN NOT NULL,
	assets JSON NOT NULL,
	frontier BLOB NOT NULL,
	CONSTRAINT pk_fb_markets PRIMARY KEY (id),
	CONSTRAINT uq_fb_markets_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_markets" VALUES(1,'7c1295e86797099e6ef4b3bca1144473','synthetic-4','synthetic-4','c5b3fac3dc7cfac35c2e429618abe7c918a16b4a5e4a9b41789c018b84e674cd',0,'["1", "2", "3", "4"]',X'76DF313CF6B3783F7994D9477F54763F180E41AED0F3733FB787A8142293713FAE2AC0F4E6646E3F503E9A08E4515D3FECD1F79A2DAE573F69CD91E8CC4C543F5CE5DBE39245523F5410CF8C7F98513F');
CREATE TABLE fb_problems (
	id INTEGER NOT NULL,
	fingerprint TEXT NOT NULL,
	market_digest TEXT NOT NULL,
	cardinality INTEGER,
	at_most BOOLEAN NOT NULL,
	min_weight JSON NOT NULL,
	max_weight JSON NOT NULL,
	form TEXT NOT NULL,
	level DOUBLE,
	variance_scale DOUBLE NOT NULL,
	return_scale DOUBLE NOT NULL,
	reachable BOOLEAN,
	CONSTRAINT pk_fb_problems PRIMARY KEY (id),
	CONSTRAINT uq_fb_problems_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_problems" VALUES(1,'b4e744b9a714772433d966210da5d2e9','c5b3fac3dc7cfac35c2e429618abe7c918a16b4a5e4a9b41789c018b84e674cd',2,0,0.01,1,'min-risk',0.00487119213,0.0021777870725,0.006031,1);
INSERT INTO "fb_problems" VALUES(2,'f408c59a4af8fef00da612a20311470f','c5b3fac3dc7cfac35c2e429618abe7c918a16b4a5e4a9b41789c018b84e674cd',2,0,0.01,1,'min-risk',0.00371022328,0.0021777870725,0.006031,1);
CREATE TABLE fb_runs (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
	uid TEXT NOT NULL,
	label TEXT,
	study TEXT,
	state TEXT NOT NULL,
	owner TEXT NOT NULL,
	suite JSON NOT NULL,
	request JSON NOT NULL,
	digests JSON NOT NULL,
	signature TEXT NOT NULL,
	verdict TEXT,
	baseline_uid TEXT,
	pinned BOOLEAN NOT NULL,
	planned_trials INTEGER NOT NULL,
	jobs INTEGER NOT NULL,
	grace DOUBLE NOT NULL,
	started_at DATETIME NOT NULL,
	ended_at DATETIME,
	git_commit TEXT,
	git_dirty BOOLEAN,
	packages JSON NOT NULL,
	cpu TEXT NOT NULL,
	host TEXT NOT NULL,
	platform TEXT NOT NULL,
	CONSTRAINT uq_fb_runs_uid UNIQUE (uid)
);
INSERT INTO "fb_runs" VALUES(1,'272f9c97878b40f1801cfda123ac91c3','fixture',NULL,'complete','1 1 host','{"kind": null, "gaps": "common-dates", "shrink": "none", "decimal": null, "dates": null, "encoding": null, "sheet": null, "name": "default", "description": "The five OR-Library markets on the paper''s grid, at one second a trial", "instances": ["synthetic-4"], "fallback": [], "solvers": [{"name": "pbil-qp", "params": {"alternatives": "1", "generations": "3"}, "label": null}, {"name": "perspective-bnb", "params": {}, "label": null}], "form": "min-risk", "points": 2, "seeds": 1, "time_limit": 1.0, "evaluations": null, "memory_limit": null, "cardinality": 2, "at_most": false, "min_weight": 0.01, "max_weight": 1.0}','{"suite": null, "changes": {"points": 2, "seeds": 1, "cardinality": "2", "instances": ["synthetic-4"], "solvers": ["pbil-qp:alternatives=1,generations=3", "perspective-bnb"]}}','{"market": {"synthetic-4": "c5b3fac3dc7cfac35c2e429618abe7c918a16b4a5e4a9b41789c018b84e674cd"}, "solver": {"pbil-qp:generations=3,alternatives=1": "18d03b44928d591f", "perspective-bnb": "18d03b44928d591f"}}','5f456db4b5cbb71a5555de5957b2b847','passed',NULL,0,4,1,0.5,'2026-12-20 03:37:32.172762','2026-12-20 03:37:33.634569',NULL,NULL,'{"python": "3.11.7", "foliobench": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "pyscipopt": "6.3.0", "cvxpy": "1.9.4", "cplex": "22.2.0.1", "gurobipy": "14.0.0"}','AMD EPYC','host','Linux');
CREATE TABLE fb_series (
	trial_id INTEGER NOT NULL,
	name TEXT NOT NULL,
	numbers JSON NOT NULL,
	CONSTRAINT pk_fb_series PRIMARY KEY (trial_id, name),
	CONSTRAINT fk_fb_series_trial_id FOREIGN KEY(trial_id) REFERENCES fb_trials (id) ON DELETE CASCADE
)
 WITHOUT ROWID

;
INSERT INTO "fb_series" VALUES(1,'distinct_selections','[6.0, 6.0, 6.0]');
INSERT INTO "fb_series" VALUES(2,'nodes','[5.0]');
INSERT INTO "fb_series" VALUES(3,'distinct_selections','[6.0, 6.0, 6.0]');
INSERT INTO "fb_series" VALUES(4,'nodes','[5.0]');
CREATE TABLE fb_studies (
	name TEXT NOT NULL,
	solver TEXT NOT NULL,
	settings JSON NOT NULL,
	definition JSON NOT NULL,
	winner JSON,
	verdict JSON,
	CONSTRAINT pk_fb_studies PRIMARY KEY (name)
);
CREATE TABLE fb_trials (
	id INTEGER NOT NULL,
	run_id INTEGER NOT NULL,
	market_id INTEGER NOT NULL,
	problem_id INTEGER NOT NULL,
	configuration_id INTEGER NOT NULL,
	machine_id INTEGER,
	optuna_trial INTEGER NOT NULL,
	point INTEGER NOT NULL,
	seed INTEGER NOT NULL,
	status TEXT NOT NULL,
	killed BOOLEAN NOT NULL,
	seconds DOUBLE NOT NULL,
	cpu_seconds DOUBLE,
	queued_seconds DOUBLE,
	pace DOUBLE,
	evaluations BIGINT,
	objective DOUBLE,
	variance DOUBLE,
	mean_return DOUBLE,
	bound DOUBLE,
	found_at DOUBLE,
	message TEXT,
	CONSTRAINT pk_fb_trials PRIMARY KEY (id),
	CONSTRAINT fk_fb_trials_configuration_id FOREIGN KEY(configuration_id) REFERENCES fb_configurations (id),
	CONSTRAINT fk_fb_trials_machine_id FOREIGN KEY(machine_id) REFERENCES fb_machines (id),
	CONSTRAINT fk_fb_trials_market_id FOREIGN KEY(market_id) REFERENCES fb_markets (id),
	CONSTRAINT fk_fb_trials_problem_id FOREIGN KEY(problem_id) REFERENCES fb_problems (id),
	CONSTRAINT fk_fb_trials_run_id FOREIGN KEY(run_id) REFERENCES fb_runs (id) ON DELETE CASCADE,
	CONSTRAINT uq_fb_trials_run_id UNIQUE (run_id, market_id, point, configuration_id, seed, optuna_trial)
);
INSERT INTO "fb_trials" VALUES(1,1,1,1,1,1,-1,1,0,'feasible',0,1.11304099937115097418e-03,1.4292099999999585691e-03,0.0,2.31004599999984350233e-03,300,1.31532427243010417716e-03,1.31532427243010417716e-03,0.00487119213,NULL,8.40386999698239378631e-04,NULL);
INSERT INTO "fb_trials" VALUES(2,1,1,1,2,1,-1,1,0,'optimal',0,2.0296299999245093204e-03,2.29169899999992487948e-03,0.0,2.31004599999984350233e-03,NULL,1.315324272430104394e-03,1.315324272430104394e-03,4.87119213000000109842e-03,1.31532420666367281386e-03,1.26651800019317306578e-03,NULL);
INSERT INTO "fb_trials" VALUES(3,1,1,2,1,1,-1,2,0,'feasible',0,1.10975600000529084354e-03,1.33844599999988211891e-03,0.0,2.31004599999984350233e-03,300,1.17277672314413305629e-03,1.17277672314413305629e-03,3.79737872814586967934e-03,NULL,8.02589999693736899644e-04,NULL);
INSERT INTO "fb_trials" VALUES(4,1,1,2,2,1,-1,2,0,'optimal',0,1.97981699966476298868e-03,2.31924999999999492672e-03,0.0,2.31004599999984350233e-03,NULL,1.17277672314413327313e-03,1.17277672314413327313e-03,3.79737872814586967934e-03,1.17277666450507915725e-03,1.23232799978723051026e-03,NULL);
CREATE TABLE fb_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT fb_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "fb_version" VALUES('0001');
CREATE TABLE fb_weights (
	trial_id INTEGER NOT NULL,
	place INTEGER NOT NULL,
	asset TEXT NOT NULL,
	weight DOUBLE NOT NULL,
	CONSTRAINT pk_fb_weights PRIMARY KEY (trial_id, place, asset),
	CONSTRAINT fk_fb_weights_trial_id FOREIGN KEY(trial_id) REFERENCES fb_trials (id) ON DELETE CASCADE
)
 WITHOUT ROWID

;
INSERT INTO "fb_weights" VALUES(1,0,'1',3.58851444925742502078e-01);
INSERT INTO "fb_weights" VALUES(1,0,'2',6.41148555074257497921e-01);
INSERT INTO "fb_weights" VALUES(1,1,'2',6.55224803662182386787e-01);
INSERT INTO "fb_weights" VALUES(1,1,'4',3.44775196337817613212e-01);
INSERT INTO "fb_weights" VALUES(2,0,'1',3.58851444925742502078e-01);
INSERT INTO "fb_weights" VALUES(2,0,'2',6.41148555074257608943e-01);
INSERT INTO "fb_weights" VALUES(3,0,'1',6.91095690548926500085e-01);
INSERT INTO "fb_weights" VALUES(3,0,'2',3.08904309451073499914e-01);
INSERT INTO "fb_weights" VALUES(3,1,'2',6.55224803662182386787e-01);
INSERT INTO "fb_weights" VALUES(3,1,'4',3.44775196337817613212e-01);
INSERT INTO "fb_weights" VALUES(4,0,'1',6.91095690548926500085e-01);
INSERT INTO "fb_weights" VALUES(4,0,'2',3.08904309451073555425e-01);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('fb_runs',1);
COMMIT;
