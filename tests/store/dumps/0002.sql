-- Revision 0002: one run that tracks an index under a mandate, with its frontier thinned to five rows.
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
INSERT INTO "fb_alternatives" VALUES(1,1,5.85797429582488819038e-04,2.03439283333333303938e-02,1.33333333333333339722e-04,1.33333333333333348136e+00);
INSERT INTO "fb_alternatives" VALUES(3,1,1.56270742870713423046e-04,2.37542280509884136396e-02,1.33333333333333366827e-04,1.3333333333333337034e+00);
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
INSERT INTO "fb_configurations" VALUES(1,'219a83aa7c13963b86fd15c35facbee3','pbil-qp','pbil-qp:generations=3,alternatives=1','{"update_prob": 0.5, "patience": 50, "generations": 3, "restart": false, "alternatives": 1, "prune": false, "slave": "compiled", "slave_limit": 10.0, "lr": 0.25, "pm": 0.2, "ms": 0.05, "samples": 100, "elite": 2}',0,1,'2dffd309c95eaabe');
INSERT INTO "fb_configurations" VALUES(2,'afc98c6e9f6c18f64b06aed836346e26','perspective-bnb','perspective-bnb','{"alternatives": 0}',1,1,'2dffd309c95eaabe');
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
INSERT INTO "fb_evidence" VALUES(2,'pbil-qp',1,1,1.56270742870713423046e-04,1.56270742870713423046e-04,NULL,0);
INSERT INTO "fb_evidence" VALUES(2,'perspective-bnb',1,2,1.56270742870713423046e-04,1.56270742870713423046e-04,1.5627073505707384936e-04,0);
INSERT INTO "fb_evidence" VALUES(1,'pbil-qp',1,3,5.27999450302410943888e-05,5.27999450302410943888e-05,NULL,0);
INSERT INTO "fb_evidence" VALUES(1,'perspective-bnb',1,4,5.27999450302410943888e-05,5.27999450302410943888e-05,5.27999423901414347741e-05,0);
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
INSERT INTO "fb_incumbents" VALUES(1,1,1.15755700062436517328e-03,1.56270742870713423046e-04,86);
INSERT INTO "fb_incumbents" VALUES(2,1,1.68011599998862948268e-03,1.56270742870713423046e-04,NULL);
INSERT INTO "fb_incumbents" VALUES(3,1,1.13383299958513816818e-03,5.27999450302410943888e-05,95);
INSERT INTO "fb_incumbents" VALUES(4,1,1.67895499998849118128e-03,5.27999450302410943888e-05,NULL);
CREATE TABLE fb_machines (
	id INTEGER NOT NULL,
	fingerprint TEXT NOT NULL,
	host TEXT NOT NULL,
	cpu TEXT NOT NULL,
	CONSTRAINT pk_fb_machines PRIMARY KEY (id),
	CONSTRAINT uq_fb_machines_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_machines" VALUES(1,'fe02fb43ab4e6f3b38e00150ce455600','host','cpu');
CREATE TABLE fb_markets (
	id INTEGER NOT NULL,
	fingerprint TEXT NOT NULL,
	name TEXT NOT NULL,
	title TEXT NOT NULL,
	digest TEXT NOT NULL,
	is_orlib BOOLEAN NOT NULL,
	assets JSON NOT NULL,
	frontier BLOB NOT NULL, benchmark TEXT,
	CONSTRAINT pk_fb_markets PRIMARY KEY (id),
	CONSTRAINT uq_fb_markets_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_markets" VALUES(1,'4ded573f64402823c24ca106265ceb28','synthetic-track-6','synthetic-track-6','a15b0e50c9495ef50d4b87cdca7dcf371652a950f1bf55a58c04c80b00f7c84f',0,'["1", "2", "3", "4", "5", "6"]',X'5F5DE2FF3FABA63FA853425A6106A23FE393446905C39A3F78B24C1C4879913F35EECD6F9868803F481056762E94513FE69094BC31F23C3FD1A466307AE5233FBD604E09EA09F93E0000000000000000','index');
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
	reachable BOOLEAN, mandate JSON,
	CONSTRAINT pk_fb_problems PRIMARY KEY (id),
	CONSTRAINT uq_fb_problems_fingerprint UNIQUE (fingerprint)
);
INSERT INTO "fb_problems" VALUES(1,'2668b0c3c6be8857f7ce0f0037d01d64','a15b0e50c9495ef50d4b87cdca7dcf371652a950f1bf55a58c04c80b00f7c84f',2,0,0.01,1,'min-risk',-0.00098,0.00102422560788303,4.42752838134765625e-02,NULL,'{"limits": [{"name": "Tech <= 0.4", "assets": [4], "sense": "<=", "bound": 0.4, "on_count": false}], "current": [0.16666666666666666, 0.16666666666666666, 0.16666666666666666, 0.16666666666666666, 0.16666666666666666, 0.16666666666666666], "costs": [0.0001, 0.0001, 0.0001, 0.0001, 0.0001, 0.0001], "max_turnover": 1.5}');
INSERT INTO "fb_problems" VALUES(2,'8516c2f574556848a2e78f2a82bacd73','a15b0e50c9495ef50d4b87cdca7dcf371652a950f1bf55a58c04c80b00f7c84f',2,0,0.01,1,'min-risk',0.020210595,0.00102422560788303,4.42752838134765625e-02,NULL,'{"limits": [{"name": "Tech <= 0.4", "assets": [4], "sense": "<=", "bound": 0.4, "on_count": false}], "current": [0.16666666666666666, 0.16666666666666666, 0.16666666666666666, 0.16666666666666666, 0.16666666666666666, 0.16666666666666666], "costs": [0.0001, 0.0001, 0.0001, 0.0001, 0.0001, 0.0001], "max_turnover": 1.5}');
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
INSERT INTO "fb_runs" VALUES(1,'57b3ec67e37e481fab1b3359757fe9b1','fixture',NULL,'complete','host 1 1','{"kind": null, "gaps": "common-dates", "shrink": "none", "benchmark": null, "drop": [], "columns": null, "covariance": null, "order": null, "header": null, "decimal": null, "dates": null, "encoding": null, "sheet": null, "instances": ["synthetic-track-6"], "form": "min-risk", "points": 2, "span": [0.0, 1.0], "time_limit": 1.0, "evaluations": null, "memory_limit": null, "assets": "made-up", "limits": ["Tech <= 0.4"], "hold": [], "exclude": [], "min_cardinality": null, "cost": 0.0001, "max_turnover": 1.5, "cardinality": 2, "at_most": false, "min_weight": 0.01, "max_weight": 1.0, "name": "smoke", "description": "A check of the installation that takes seconds and needs no files", "fallback": [], "solvers": [{"name": "pbil-qp", "params": {"generations": "3", "alternatives": "1"}, "label": null}, {"name": "perspective-bnb", "params": {}, "label": null}], "seeds": 1}','{}','{"market": {"synthetic-track-6": "a15b0e50c9495ef50d4b87cdca7dcf371652a950f1bf55a58c04c80b00f7c84f"}, "terms": {}, "assets": {"synthetic-track-6": "853d09829a91c1ad"}, "solver": {"pbil-qp:generations=3,alternatives=1": "2dffd309c95eaabe", "perspective-bnb": "2dffd309c95eaabe"}}','f3104ec7851aef835ccebee9b3ff6e54',NULL,NULL,0,4,1,0.5,'2026-12-20 07:55:32.907967','2026-12-20 07:55:35.060289',NULL,1,'{}','cpu','host','Linux');
CREATE TABLE fb_series (
	trial_id INTEGER NOT NULL,
	name TEXT NOT NULL,
	numbers JSON NOT NULL,
	CONSTRAINT pk_fb_series PRIMARY KEY (trial_id, name),
	CONSTRAINT fk_fb_series_trial_id FOREIGN KEY(trial_id) REFERENCES fb_trials (id) ON DELETE CASCADE
)
 WITHOUT ROWID

;
INSERT INTO "fb_series" VALUES(1,'distinct_selections','[15.0, 10.0, 11.0]');
INSERT INTO "fb_series" VALUES(2,'nodes','[5.0]');
INSERT INTO "fb_series" VALUES(3,'distinct_selections','[15.0, 15.0, 13.0]');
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
	message TEXT, cost DOUBLE, turnover DOUBLE,
	CONSTRAINT pk_fb_trials PRIMARY KEY (id),
	CONSTRAINT fk_fb_trials_configuration_id FOREIGN KEY(configuration_id) REFERENCES fb_configurations (id),
	CONSTRAINT fk_fb_trials_machine_id FOREIGN KEY(machine_id) REFERENCES fb_machines (id),
	CONSTRAINT fk_fb_trials_market_id FOREIGN KEY(market_id) REFERENCES fb_markets (id),
	CONSTRAINT fk_fb_trials_problem_id FOREIGN KEY(problem_id) REFERENCES fb_problems (id),
	CONSTRAINT fk_fb_trials_run_id FOREIGN KEY(run_id) REFERENCES fb_runs (id) ON DELETE CASCADE,
	CONSTRAINT uq_fb_trials_run_id UNIQUE (run_id, market_id, point, configuration_id, seed, optuna_trial)
);
INSERT INTO "fb_trials" VALUES(1,1,1,2,1,1,-1,1,0,'feasible',0,1.44224100040446501225e-03,1.43007800000005680374e-03,1.21630004044082085101e-05,2.81387799999999188571e-03,300,1.56270742870713423046e-04,1.56270742870713423046e-04,2.37542280509884136396e-02,NULL,1.15755700062436517328e-03,NULL,1.33333333333333366827e-04,1.3333333333333337034e+00);
INSERT INTO "fb_trials" VALUES(2,1,1,2,2,1,-1,1,0,'optimal',0,8.23488109999743755906e-02,8.23351610000002676059e-02,1.36499999741079847126e-05,2.81387799999999188571e-03,NULL,1.56270742870713423046e-04,1.56270742870713423046e-04,2.37542280509884136396e-02,1.5627073505707384936e-04,1.68011599998862948268e-03,NULL,1.33333333333333366827e-04,1.3333333333333337034e+00);
INSERT INTO "fb_trials" VALUES(3,1,1,1,1,1,-1,2,0,'feasible',0,1.40491999991354532539e-03,1.39335900000014945021e-03,1.15609999133958751826e-05,2.81387799999999188571e-03,300,5.27999450302410943888e-05,5.27999450302410943888e-05,3.22691392130235437524e-03,NULL,1.13383299958513816818e-03,NULL,1.33333333333333366827e-04,1.33333333333333348136e+00);
INSERT INTO "fb_trials" VALUES(4,1,1,1,2,1,-1,2,0,'optimal',0,3.05210600072314264252e-03,3.03773799999973448393e-03,1.4368000723408158592e-05,2.81387799999999188571e-03,NULL,5.27999450302410943888e-05,5.27999450302410943888e-05,3.22691392130235437524e-03,5.27999423901414347741e-05,1.67895499998849118128e-03,NULL,1.33333333333333366827e-04,1.33333333333333348136e+00);
CREATE TABLE fb_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT fb_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "fb_version" VALUES('0002');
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
INSERT INTO "fb_weights" VALUES(1,0,'1',3.76130394386745614543e-01);
INSERT INTO "fb_weights" VALUES(1,0,'3',6.23869605613254440967e-01);
INSERT INTO "fb_weights" VALUES(1,1,'1',6.95854301457510149298e-01);
INSERT INTO "fb_weights" VALUES(1,1,'4',3.04145698542489850701e-01);
INSERT INTO "fb_weights" VALUES(2,0,'1',3.76130394386745614543e-01);
INSERT INTO "fb_weights" VALUES(2,0,'3',6.23869605613254440967e-01);
INSERT INTO "fb_weights" VALUES(3,0,'2',3.80143832320802177449e-01);
INSERT INTO "fb_weights" VALUES(3,0,'3',6.1985616767919782255e-01);
INSERT INTO "fb_weights" VALUES(3,1,'1',3.76130394386745614543e-01);
INSERT INTO "fb_weights" VALUES(3,1,'3',6.23869605613254440967e-01);
INSERT INTO "fb_weights" VALUES(4,0,'2',3.80143832320802177449e-01);
INSERT INTO "fb_weights" VALUES(4,0,'3',6.1985616767919782255e-01);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('fb_runs',1);
COMMIT;
