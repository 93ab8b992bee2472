-- Revision 0003: one run on the processor clock, with its market's numbers and its frontier thinned to five rows.
BEGIN TRANSACTION;
CREATE TABLE fb_alternatives (
	trial_id INTEGER NOT NULL, 
	place INTEGER NOT NULL, 
	variance DOUBLE NOT NULL, 
	mean_return DOUBLE NOT NULL, cost DOUBLE, turnover DOUBLE, 
	CONSTRAINT pk_fb_alternatives PRIMARY KEY (trial_id, place), 
	CONSTRAINT fk_fb_alternatives_trial_id FOREIGN KEY(trial_id) REFERENCES fb_trials (id) ON DELETE CASCADE
)
 WITHOUT ROWID

;
INSERT INTO "fb_alternatives" VALUES(1,1,1.49220629323097838878e-03,5.39907400743672768322e-03,0.0,NULL);
INSERT INTO "fb_alternatives" VALUES(3,1,1.49220629323097838878e-03,5.39907400743672681586e-03,0.0,NULL);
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
INSERT INTO "fb_configurations" VALUES(1,'5983ecc3f401490eefb9bcb8ab0e7108','pbil-qp','pbil-qp:generations=3,alternatives=1','{"update_prob": 0.5, "patience": 50, "generations": 3, "restart": false, "alternatives": 1, "prune": false, "slave": "compiled", "slave_limit": 10.0, "lr": 0.25, "pm": 0.2, "ms": 0.05, "samples": 100, "elite": 2}',0,1,'c3d4058b6109ccb7');
INSERT INTO "fb_configurations" VALUES(2,'95eec76880e491a4b567ce9676a10c35','perspective-bnb','perspective-bnb','{"alternatives": 0}',1,1,'c3d4058b6109ccb7');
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
INSERT INTO "fb_evidence" VALUES(1,'pbil-qp',1,1,1.31527736211896209908e-03,1.31527736211896209908e-03,NULL,0);
INSERT INTO "fb_evidence" VALUES(1,'perspective-bnb',1,2,1.31527736211896209908e-03,1.31527736211896209908e-03,1.31527729635487629876e-03,0);
INSERT INTO "fb_evidence" VALUES(2,'pbil-qp',1,3,1.17277440563772947755e-03,1.17277440563772947755e-03,NULL,0);
INSERT INTO "fb_evidence" VALUES(2,'perspective-bnb',1,4,1.17277440563772947755e-03,1.17277440563772947755e-03,1.17277434699879115446e-03,0);
CREATE TABLE fb_fronts (
	trial_id INTEGER NOT NULL, 
	attained DOUBLE NOT NULL, 
	points JSON NOT NULL, 
	curve JSON NOT NULL, 
	portfolios JSON NOT NULL, 
	segments JSON NOT NULL, 
	CONSTRAINT pk_fb_fronts PRIMARY KEY (trial_id), 
	CONSTRAINT fk_fb_fronts_trial_id FOREIGN KEY(trial_id) REFERENCES fb_trials (id) ON DELETE CASCADE
);
CREATE TABLE fb_incumbents (
	trial_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	seconds DOUBLE NOT NULL, 
	objective DOUBLE NOT NULL, evaluations BIGINT, 
	CONSTRAINT pk_fb_incumbents PRIMARY KEY (trial_id, step), 
	CONSTRAINT fk_fb_incumbents_trial_id FOREIGN KEY(trial_id) REFERENCES fb_trials (id) ON DELETE CASCADE
)
 WITHOUT ROWID

;
INSERT INTO "fb_incumbents" VALUES(1,1,1.29374599999998451949e-03,1.31527736211896209908e-03,99);
INSERT INTO "fb_incumbents" VALUES(2,1,0.000969929000000036,1.49220629323097838878e-03,NULL);
INSERT INTO "fb_incumbents" VALUES(2,2,2.4001619999998169419e-03,1.31527736211896209908e-03,NULL);
INSERT INTO "fb_incumbents" VALUES(3,1,1.38003799999975029777e-03,1.17277440563772947755e-03,97);
INSERT INTO "fb_incumbents" VALUES(4,1,9.99082999999956200554e-04,1.49220629323097838878e-03,NULL);
INSERT INTO "fb_incumbents" VALUES(4,2,2.34288399999993401934e-03,1.17277440563772947755e-03,NULL);
CREATE TABLE fb_machines (
	id INTEGER NOT NULL, 
	fingerprint TEXT NOT NULL, 
	host TEXT NOT NULL, 
	cpu TEXT NOT NULL, 
	CONSTRAINT pk_fb_machines PRIMARY KEY (id), 
	CONSTRAINT uq_fb_machines_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_machines" VALUES(1,'e4d309cf1f6751cd0dcd0b6d9a39e384','host','cpu');
CREATE TABLE fb_market_numbers (
	digest TEXT NOT NULL, 
	numbers BLOB NOT NULL, 
	CONSTRAINT pk_fb_market_numbers PRIMARY KEY (digest)
);
INSERT INTO "fb_market_numbers" VALUES('17ad190bc79bb15323adb85e7722cc44c21c1a52cf727ba608f386f8c08f8138',X'C7BAB88D06F0663F17D4B7CCE9B2783F0DAB7823F3C84F3F158C4AEA0434713FA7406667D13B553F9390A3946B654D3FB64714FF1C8B523FCCDA0132CFA5433F9390A3946B654D3F03EE79FEB4515D3F198744EBF2F75C3F640FA3D6EA614E3FB64714FF1C8B523F198744EBF2F75C3FEE76BD344580733F08324CB7369E593FCCDA0132CFA5433F640FA3D6EA614E3F08324CB7369E593F63F19BC24A05653F');
CREATE TABLE fb_markets (
	id INTEGER NOT NULL, 
	fingerprint TEXT NOT NULL, 
	name TEXT NOT NULL, 
	title TEXT NOT NULL, 
	digest TEXT NOT NULL, 
	is_orlib BOOLEAN NOT NULL, 
	assets JSON NOT NULL, 
	frontier BLOB NOT NULL, benchmark TEXT, risk TEXT, held_out TEXT, cash BLOB, held_out_cash BLOB, 
	CONSTRAINT pk_fb_markets PRIMARY KEY (id), 
	CONSTRAINT uq_fb_markets_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_markets" VALUES(1,'067b3d459f04548049f8f86b8f962e70','four','four','17ad190bc79bb15323adb85e7722cc44c21c1a52cf727ba608f386f8c08f8138',0,'["A", "B", "C", "D"]',X'17D4B7CCE9B2783F90899FFD8B52763F093F872E2EF2733F81F46E5FD091713F2D2BB71854656E3F03EE79FEB4515D3FFE9B15743BAC573FAAE82AEE744B543F431ED850DE44523F0965C26E7798513F',NULL,NULL,NULL,NULL,NULL);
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
	reachable BOOLEAN, mandate JSON, lots JSON, max_cash DOUBLE, 
	CONSTRAINT pk_fb_problems PRIMARY KEY (id), 
	CONSTRAINT uq_fb_problems_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_problems" VALUES(1,'ad75ff2c0f422ae9b1797961892d1ef4','17ad190bc79bb15323adb85e7722cc44c21c1a52cf727ba608f386f8c08f8138',2,0,0.01,1,'min-risk',0.00487079347,0.00217775,0.00603,1,NULL,NULL,NULL);
INSERT INTO "fb_problems" VALUES(2,'bf3dbc7e45b04c17d7e585961167ec88','17ad190bc79bb15323adb85e7722cc44c21c1a52cf727ba608f386f8c08f8138',2,0,0.01,1,'min-risk',0.00371042657,0.00217775,0.00603,1,NULL,NULL,NULL);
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
INSERT INTO "fb_runs" VALUES(1,'8a83e34df1264faf8b2bbef5d5bae1e2','fixture',NULL,'complete','1 1 host','{"kind": null, "gaps": "common-dates", "shrink": "none", "benchmark": null, "drop": [], "columns": null, "periods_a_year": null, "covariance": null, "order": null, "header": null, "decimal": null, "dates": null, "encoding": null, "sheet": null, "instances": ["four"], "form": "min-risk", "points": 2, "span": [0.0, 1.0], "time_limit": 1.0, "clock": "cpu", "evaluations": null, "memory_limit": null, "assets": null, "limits": [], "hold": [], "exclude": [], "min_cardinality": null, "cost": 0.0, "max_turnover": null, "cardinality": 2, "at_most": false, "min_weight": 0.01, "max_weight": 1.0, "name": "smoke", "description": "A check of the installation that takes seconds and needs no files", "fallback": [], "solvers": [{"name": "pbil-qp", "params": {"generations": "3", "alternatives": "1"}, "label": null}, {"name": "perspective-bnb", "params": {}, "label": null}], "seeds": 1}','{}','{"market": {"four": "17ad190bc79bb15323adb85e7722cc44c21c1a52cf727ba608f386f8c08f8138"}, "terms": {}, "assets": {}, "solver": {"pbil-qp:generations=3,alternatives=1": "c3d4058b6109ccb7", "perspective-bnb": "c3d4058b6109ccb7"}}','fb9e0090a17db1106f46cf4ea5da4f16',NULL,NULL,0,4,1,0.5,'2026-12-21 12:56:34.654582','2026-12-21 12:56:38.267010',NULL,NULL,'{}','cpu','host','Linux');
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
INSERT INTO "fb_series" VALUES(2,'nodes','[3.0]');
INSERT INTO "fb_series" VALUES(3,'distinct_selections','[6.0, 6.0, 6.0]');
INSERT INTO "fb_series" VALUES(4,'nodes','[3.0]');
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
	message TEXT, cost DOUBLE, turnover DOUBLE, test_risk DOUBLE, test_return DOUBLE, 
	CONSTRAINT pk_fb_trials PRIMARY KEY (id), 
	CONSTRAINT fk_fb_trials_configuration_id FOREIGN KEY(configuration_id) REFERENCES fb_configurations (id), 
	CONSTRAINT fk_fb_trials_machine_id FOREIGN KEY(machine_id) REFERENCES fb_machines (id), 
	CONSTRAINT fk_fb_trials_market_id FOREIGN KEY(market_id) REFERENCES fb_markets (id), 
	CONSTRAINT fk_fb_trials_problem_id FOREIGN KEY(problem_id) REFERENCES fb_problems (id), 
	CONSTRAINT fk_fb_trials_run_id FOREIGN KEY(run_id) REFERENCES fb_runs (id) ON DELETE CASCADE, 
	CONSTRAINT uq_fb_trials_run_id UNIQUE (run_id, market_id, point, configuration_id, seed, optuna_trial)
);
INSERT INTO "fb_trials" VALUES(1,1,1,1,1,1,-1,1,0,'feasible',0,1.85530999999983237103e-03,1.85530999999983237103e-03,0.0,0.00698111300000015,300,1.31527736211896209908e-03,1.31527736211896209908e-03,0.00487079347,NULL,1.29374599999998451949e-03,NULL,0.0,NULL,NULL,NULL);
INSERT INTO "fb_trials" VALUES(2,1,1,1,2,1,-1,1,0,'optimal',0,4.61841200000012719328e-03,4.61841200000012719328e-03,0.0,0.00698111300000015,NULL,1.31527736211896209908e-03,1.31527736211896209908e-03,0.00487079347,1.31527729635487629876e-03,2.4001619999998169419e-03,NULL,0.0,NULL,NULL,NULL);
INSERT INTO "fb_trials" VALUES(3,1,1,2,1,1,-1,2,0,'feasible',0,1.92965899999997247959e-03,1.92965899999997247959e-03,0.0,0.00698111300000015,300,1.17277440563772947755e-03,1.17277440563772947755e-03,3.79779059862154436816e-03,NULL,1.38003799999975029777e-03,NULL,0.0,NULL,NULL,NULL);
INSERT INTO "fb_trials" VALUES(4,1,1,2,2,1,-1,2,0,'optimal',0,4.22872099999960227023e-03,4.22872099999960227023e-03,0.0,0.00698111300000015,NULL,1.17277440563772947755e-03,1.17277440563772947755e-03,3.79779059862154436816e-03,1.17277434699879115446e-03,2.34288399999993401934e-03,NULL,0.0,NULL,NULL,NULL);
CREATE TABLE fb_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT fb_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "fb_version" VALUES('0003');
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
INSERT INTO "fb_weights" VALUES(1,0,'A',3.58887470588235335533e-01);
INSERT INTO "fb_weights" VALUES(1,0,'B',6.41112529411764664466e-01);
INSERT INTO "fb_weights" VALUES(1,1,'B',6.55231698052856748049e-01);
INSERT INTO "fb_weights" VALUES(1,1,'D',3.4476830194714325195e-01);
INSERT INTO "fb_weights" VALUES(2,0,'A',3.58887470588235335533e-01);
INSERT INTO "fb_weights" VALUES(2,0,'B',6.41112529411764664466e-01);
INSERT INTO "fb_weights" VALUES(3,0,'A',6.9108650197475407495e-01);
INSERT INTO "fb_weights" VALUES(3,0,'B',3.08913498025245925049e-01);
INSERT INTO "fb_weights" VALUES(3,1,'B',6.55231698052856637026e-01);
INSERT INTO "fb_weights" VALUES(3,1,'D',3.44768301947143362973e-01);
INSERT INTO "fb_weights" VALUES(4,0,'A',0.691086501974754);
INSERT INTO "fb_weights" VALUES(4,0,'B',3.08913498025246036071e-01);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('fb_runs',1);
COMMIT;
