//! The pools of threads, workers and connections that are known by their metrics' names.

/// How one kind of pool is reported. With neither `held` nor `in_use`, a request holds a slot throughout.
#[derive(Debug, Clone, Copy)]
pub struct Pool {
    /// The resource's name. Of several entries with one name, the first that is there is used.
    pub name: &'static str,
    /// The metric that shows that it is there. It is the gauge of its size, unless there is a `setting`.
    pub marker: &'static str,
    /// What its size is called, where that is not exported.
    pub setting: Option<&'static str>,
    /// The size that is assumed then, for a program that has no other resource.
    pub usual_size: Option<f64>,
    pub held: Option<&'static str>,
    pub in_use: Option<&'static str>,
    pub waiting: Option<&'static str>,
    /// Conditions that leave out idle slots, and totals.
    pub conditions: &'static str,
    /// Labels that tell several such pools of one process apart.
    pub labels: &'static [&'static str],
}

const THREADS: Pool = Pool {
    name: "threads",
    marker: "",
    setting: None,
    usual_size: None,
    held: None,
    in_use: None,
    waiting: None,
    conditions: "",
    labels: &[],
};

const CONNECTIONS: Pool = Pool { name: "db-pool", ..THREADS };
const WSGI: Pool =
    Pool { setting: Some("workers × threads of gunicorn, or of whatever serves it"), ..THREADS };

pub const POOLS: &[Pool] = &[
    Pool { marker: "tomcat_threads_config_max_threads", labels: &["name"], ..THREADS },
    Pool { marker: "jetty_threads_config_max", waiting: Some("jetty_threads_jobs"), ..THREADS },
    Pool {
        marker: "puma_max_threads",
        waiting: Some("puma_backlog"),
        conditions: r#"pid!="puma_master""#,
        ..THREADS
    },
    Pool { marker: "ruby_puma_max_threads", waiting: Some("ruby_puma_request_backlog"), ..THREADS },
    Pool {
        marker: "tomcat_sessions_active_current_sessions",
        setting: Some("server.tomcat.threads.max, 200 by default"),
        ..THREADS
    },
    Pool { marker: "sidekiq_concurrency", ..THREADS },
    Pool { marker: "flask_http_request_duration_seconds_count", ..WSGI },
    Pool { marker: "django_http_requests_latency_seconds_by_view_method_count", ..WSGI },
    Pool { marker: "gunicorn_request_duration_count", ..WSGI },
    Pool {
        name: "workers",
        marker: "phpfpm_active_processes",
        setting: Some("pm.max_children"),
        in_use: Some("phpfpm_active_processes"),
        waiting: Some("phpfpm_listen_queue"),
        labels: &["pool"],
        ..THREADS
    },
    Pool {
        name: "batch",
        marker: "vllm:num_requests_running",
        setting: Some("vLLM's --max-num-seqs, or fewer if the KV cache fills first"),
        usual_size: Some(256.0),
        in_use: Some("vllm:num_requests_running"),
        waiting: Some("vllm:num_requests_waiting"),
        ..THREADS
    },
    Pool {
        marker: "hikaricp_connections_max",
        held: Some("hikaricp_connections_usage_seconds_sum"),
        in_use: Some("hikaricp_connections_active"),
        waiting: Some("hikaricp_connections_pending"),
        labels: &["pool"],
        ..CONNECTIONS
    },
    Pool {
        marker: "pgbouncer_databases_pool_size",
        in_use: Some("pgbouncer_pools_server_active_connections"),
        waiting: Some("pgbouncer_pools_client_waiting_connections"),
        conditions: r#"database!="pgbouncer""#,
        labels: &["database"],
        ..CONNECTIONS
    },
    Pool {
        marker: "go_sql_max_open_connections",
        in_use: Some("go_sql_in_use_connections"),
        labels: &["db_name"],
        ..CONNECTIONS
    },
    Pool {
        marker: "db_client_connection_max",
        held: Some("db_client_connection_use_time_seconds_sum"),
        in_use: Some("db_client_connection_count"),
        waiting: Some("db_client_connection_pending_requests"),
        conditions: r#"db_client_connection_state="used",state="used""#,
        labels: &["db_client_connection_pool_name", "pool_name"],
        ..CONNECTIONS
    },
    Pool {
        marker: "db_client_connections_max",
        held: Some("db_client_connections_use_time_milliseconds_sum"),
        in_use: Some("db_client_connections_usage"),
        waiting: Some("db_client_connections_pending_requests"),
        conditions: r#"state="used""#,
        labels: &["pool_name"],
        ..CONNECTIONS
    },
];

impl Pool {
    /// Whether a request holds a slot for its whole response time.
    pub fn is_held_throughout(&self) -> bool {
        self.held.is_none() && self.in_use.is_none()
    }
}

/// How the names of an unknown pool's gauges end: that of its size, and that of its slots in use.
pub const SIZE_ENDINGS: [&str; 8] = [
    "_max",
    "_max_size",
    "_max_conns",
    "_max_connections",
    "_connections_max",
    "_size",
    "_capacity",
    "_limit",
];
pub const USE_WORDS: [&str; 5] = ["active", "busy", "in_use", "used", "acquired"];

/// Whether, by its words, a gauge may be of a pool.
pub fn may_be_of_a_pool(name: &str) -> bool {
    let is_of_slots = ["pool", "worker", "thread", "conn"].iter().any(|word| name.contains(word));
    let is_other = ["bytes", "memory", "buffer", "seconds", "_total"].iter().any(|word| name.contains(word));
    is_of_slots
        && !is_other
        && (SIZE_ENDINGS.iter().any(|ending| name.ends_with(ending))
            || USE_WORDS.iter().any(|word| name.contains(word)))
}

pub fn is_known(name: &str) -> bool {
    POOLS.iter().any(|pool| [Some(pool.marker), pool.held, pool.in_use, pool.waiting].contains(&Some(name)))
}
