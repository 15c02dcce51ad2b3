openapi: 3.1.0
info:
  title: loadline
  version: "1"
  license: { name: Apache-2.0, identifier: Apache-2.0 }
  description: |
    Times are seconds, moments are Unix seconds, and rates are per second. What is unknown or unbounded is `null`.
    Later versions may add fields, and values to an enum.
servers:
  - url: http://127.0.0.1:9766
paths:
  /api/v1/systems:
    get:
      operationId: listSystems
      summary: Every system in brief, worst first
      responses:
        "200":
          description: The systems of this shard.
          content:
            application/json:
              schema:
                type: object
                required: [systems]
                properties:
                  systems: { type: array, items: { $ref: "#/components/schemas/Brief" } }
  /api/v1/systems/{name}:
    parameters: [{ $ref: "#/components/parameters/Name" }]
    get:
      operationId: getSystem
      summary: All that is known of one system
      responses:
        "200":
          description: The system.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/System" }
        "404": { $ref: "#/components/responses/Error" }
  /api/v1/systems/{name}/what-if:
    parameters: [{ $ref: "#/components/parameters/Name" }]
    post:
      operationId: whatIf
      summary: The system's figures before and after a change
      description: It changes nothing in the daemon.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/WhatIf" }
            example: { rates: { /download: 6 }, replicas: { cpu: 2 } }
      responses:
        "200":
          description: Both sets of figures.
          content:
            application/json:
              schema:
                type: object
                required: [trusted, before, after]
                properties:
                  trusted: { type: boolean, description: "If false, the figures may be far off." }
                  before: { $ref: "#/components/schemas/Prospect" }
                  after: { $ref: "#/components/schemas/Prospect" }
        "400": { $ref: "#/components/responses/Error", description: The body is not a what-if. }
        "404": { $ref: "#/components/responses/Error", description: There is no such system. }
        "408": { $ref: "#/components/responses/Error", description: The body came too slowly. }
        "409": { $ref: "#/components/responses/Error", description: The system has no current assessment. }
        "413": { $ref: "#/components/responses/Error", description: The body is too large. }
        "422":
          $ref: "#/components/responses/Error"
          description: A name is unknown, a number is out of range, or the system is still learning.
        "429": { $ref: "#/components/responses/Error", description: Too many what-ifs are being worked out. }
  /api/v1/application:
    get:
      operationId: getApplication
      summary: The systems as one application, at the latest traffic
      responses:
        "200":
          description: The plan, which leaves out the SLOs. It is null without `graph` or `calls`, and on a shard.
          content:
            application/json:
              schema:
                type: object
                required: [plan]
                properties: { plan: { oneOf: [{ $ref: "#/components/schemas/Plan" }, { type: "null" }] } }
  /api/v1/application/what-if:
    post:
      operationId: applicationWhatIf
      summary: The plan for a scenario, from the latest traffic
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Scenario" }
      responses:
        "200":
          description: The plan.
          content:
            application/json:
              schema: { type: object, required: [plan], properties: { plan: { $ref: "#/components/schemas/Plan" } } }
        "400": { $ref: "#/components/responses/Error", description: The body is not a scenario. }
        "408": { $ref: "#/components/responses/Error", description: The body came too slowly. }
        "409": { $ref: "#/components/responses/Error", description: There is no application. }
        "413": { $ref: "#/components/responses/Error", description: The body is too large. }
        "422": { $ref: "#/components/responses/Error", description: "A name is unknown, or a number is out of range." }
        "429": { $ref: "#/components/responses/Error", description: Too many what-ifs are being worked out. }
  /api/v1/releases/{name}:
    parameters: [{ $ref: "#/components/parameters/Name" }]
    get:
      operationId: getRelease
      summary: The verdict on a system's release
      parameters:
        - { name: release, in: query, schema: { type: string }, description: "Its name, or the last part of that. By default, the latest." }
        - { name: max_loss, in: query, schema: { type: string, default: "0.05" }, description: The loss of capacity that fails. }
        - { name: running, in: query, schema: { type: boolean }, description: Whether a release that has ended is unknown. }
      responses:
        "200":
          description: The verdict, which is `unknown` for a release that has not been seen.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Release" }
        "400": { $ref: "#/components/responses/Error", description: A parameter is unknown or out of range. }
        "404": { $ref: "#/components/responses/Error", description: There is no such system. }
  /api/v1/gates/promote:
    post:
      operationId: promoteGate
      summary: A webhook for Flagger, which passes on `same` or `cheaper`
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Hook" }
      responses:
        "200":
          description: It passes.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Release" }
        "400": { $ref: "#/components/responses/Error", description: The body is not a webhook's payload. }
        "404": { $ref: "#/components/responses/Error", description: There is no such system. }
        "409": { $ref: "#/components/responses/Error", description: The verdict is another one. }
  /api/v1/gates/rollback:
    post:
      operationId: rollbackGate
      summary: A webhook for Flagger, which passes on `dearer`
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Hook" }
      responses:
        "200":
          description: It passes.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Release" }
        "400": { $ref: "#/components/responses/Error", description: The body is not a webhook's payload. }
        "404": { $ref: "#/components/responses/Error", description: There is no such system. }
        "409": { $ref: "#/components/responses/Error", description: The verdict is another one. }
components:
  parameters:
    Name: { name: name, in: path, required: true, schema: { type: string } }
  responses:
    Error:
      description: Why not, in words.
      content:
        application/json:
          schema: { type: object, required: [error], properties: { error: { type: string } } }
  schemas:
    Range:
      description: "A value and its range, which is 95% for what the calibration gives and 80% for a forecast."
      type: object
      required: [value, low, high]
      properties:
        value: { type: [number, "null"] }
        low: { type: [number, "null"] }
        high: { type: [number, "null"] }
    Hook:
      type: object
      required: [name]
      properties:
        name: { type: string, description: "The system, unless `metadata` names one." }
        metadata:
          type: [object, "null"]
          properties:
            system: { type: string }
            release: { type: string, description: "By default, the one that runs beside an older one." }
            max_loss: { type: string }
    Release:
      description: What a release did to capacity. `resource`, `classes`, `changed` and `suspects` are of the first of `resources`.
      type: object
      required: [system, verdict, summary, wait_seconds, max_loss, time, before, after, running, side_by_side, capacity, resource, classes, changed, suspects, resources]
      properties:
        system: { type: string }
        verdict: { type: string, enum: [same, cheaper, dearer, unknown] }
        summary: { type: string }
        wait_seconds: { type: [number, "null"], description: About how much longer an unknown verdict needs. }
        max_loss: { type: number }
        time: { type: [number, "null"], description: When the rollout began. }
        before: { anyOf: [{ $ref: "#/components/schemas/ReleaseSide" }, { type: "null" }] }
        after: { anyOf: [{ $ref: "#/components/schemas/ReleaseSide" }, { type: "null" }] }
        running: { type: boolean }
        side_by_side: { type: boolean }
        capacity:
          anyOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }]
          description: After over before, for the same mix on the same replicas.
        resource: { type: [string, "null"] }
        classes: { type: array, items: { $ref: "#/components/schemas/ClassChange" } }
        changed: { type: array, items: { type: string } }
        suspects: { type: array, items: { type: string } }
        resources: { type: array, items: { $ref: "#/components/schemas/ResourceChange" } }
    ReleaseSide:
      type: object
      required: [release, replicas, requests, rate, unserved, warm_up]
      properties:
        release: { type: [string, "null"] }
        replicas: { type: integer, description: "Those that were measured, at any time." }
        requests: { type: number }
        rate: { type: number, description: Of the mean replica. }
        unserved: { type: number, description: The share of the requests that failed or were refused. }
        warm_up:
          type: [object, "null"]
          description: Null if no replica was seen to start.
          properties:
            seconds: { type: number }
            extra_work: { type: number, description: In seconds of one server. }
    ResourceChange:
      type: object
      required: [name, is_callee, capacity, classes, changed, suspects]
      properties:
        name: { type: string }
        is_callee: { type: boolean }
        capacity: { $ref: "#/components/schemas/Range" }
        classes:
          type: array
          items: { $ref: "#/components/schemas/ClassChange" }
          description: Of the daemon's earlier releases, only those that changed or may have.
        changed: { type: array, items: { type: string }, description: The classes that are shown to have changed. }
        suspects: { type: array, items: { type: string }, description: Those among which the data cannot decide. }
    ClassChange:
      type: object
      required: [name, ratio, before, share, probability]
      properties:
        name: { type: string }
        ratio: { $ref: "#/components/schemas/Range", description: Its cost after over before. }
        before: { $ref: "#/components/schemas/Range", description: Its cost before. }
        share: { type: number, description: Of the requests' work before. }
        probability: { type: number, description: "That it changed, alone or with one other class." }
    Slo:
      description: A latency objective.
      type: object
      required: [class, percentile, threshold]
      properties:
        class: { type: [string, "null"], description: Null for all requests. }
        percentile: { type: number }
        threshold: { type: number }
    PricedSlo:
      description: An objective as it is configured.
      type: object
      allOf: [{ $ref: "#/components/schemas/Slo" }]
      required: [penalty]
      properties:
        penalty: { type: [number, "null"], description: For each late request. }
    Alert:
      description: A firing alert.
      type: object
      required: [alert, resource, class, firing, since, explanation]
      properties:
        alert:
          type: string
          enum:
            [saturated, saturation_predicted, requests_failing, slo_at_risk, burst_overload, replica_hot, replicas_unread,
             model_untrusted, demand_changed]
        resource: { type: [string, "null"] }
        class: { type: [string, "null"] }
        firing: { type: boolean }
        since: { type: [number, "null"] }
        explanation: { type: string }
    Brief:
      description: A system in brief.
      type: object
      required: [name, labels, state, summary, up, error, failing_since, last_seen, time, from_storage, trusted,
        bottleneck, load, headroom, room, slo_missed, desired_replicas, time_to_saturation, alerts]
      properties:
        name: { type: string }
        labels: { type: object, additionalProperties: { type: string } }
        state:
          type: string
          enum: [saturated, at_risk, down, untrusted, learning, ok]
          description: The first of these that holds. One failed read does not make a system `down`.
        summary: { type: string, description: "The gravest alert in words, or else the headroom." }
        cause: { type: [string, "null"], description: "What other systems have to do with its alert. `summary` ends with it." }
        up: { type: boolean, description: Whether its metrics could be read. }
        error: { type: [string, "null"], description: Why not. }
        failing_since: { type: [number, "null"], description: The first of the reads that have failed in a row. }
        last_seen:
          description: How it stood when its requests were last measured, however long ago.
          type: [object, "null"]
          required: [time, bottleneck, load]
          properties:
            time: { type: number }
            bottleneck: { type: string }
            load: { $ref: "#/components/schemas/Range" }
        time: { type: [number, "null"], description: Of the latest assessment. Null once that is stale. }
        from_storage: { type: boolean, description: Whether that assessment was made before a restart. }
        trusted: { type: [boolean, "null"], description: Null without a model. }
        bottleneck: { type: [string, "null"] }
        load:
          anyOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }]
          description: "The bottleneck's offered load, which may exceed 1."
        headroom:
          anyOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }]
          description: How much more of the present mix saturates it. Null unless trusted, and while it is down.
        room:
          description: How much more of the present mix saturates a resource or misses an SLO. Null when `headroom` is.
          type: [object, "null"]
          required: [now, daily_peak, limited_by_slo]
          properties:
            now: { $ref: "#/components/schemas/Range" }
            daily_peak:
              anyOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }]
              description: At the last week's highest load. Null with under a day of history.
            limited_by_slo: { type: boolean }
        slo_missed: { type: boolean, description: "Whether an SLO is missed now, as measured or by a trusted model." }
        desired_replicas: { type: [integer, "null"], description: As `loadline_desired_replicas`. }
        time_to_saturation:
          type: [number, "null"]
          description: "Null if none is foreseen, or the model is not trusted."
        alerts: { type: array, items: { $ref: "#/components/schemas/Alert" } }
    System:
      description: A system in full.
      type: object
      allOf: [{ $ref: "#/components/schemas/Brief" }]
      required: [settings, learning, model, outlook, now, charts, action, before_outage, condition]
      properties:
        settings: { anyOf: [{ $ref: "#/components/schemas/Settings" }, { type: "null" }] }
        learning:
          anyOf: [{ $ref: "#/components/schemas/Learning" }, { type: "null" }]
          description: Why there is no model yet.
        releases: { type: array, items: { $ref: "#/components/schemas/Release" }, description: The latest first. }
        model: { anyOf: [{ $ref: "#/components/schemas/Model" }, { type: "null" }] }
        outlook:
          anyOf: [{ $ref: "#/components/schemas/Outlook" }, { type: "null" }]
          description: Null unless the model is trusted.
        now: { anyOf: [{ $ref: "#/components/schemas/Prospect" }, { type: "null" }] }
        charts: { anyOf: [{ $ref: "#/components/schemas/Charts" }, { type: "null" }] }
        action:
          anyOf: [{ $ref: "#/components/schemas/Action" }, { type: "null" }]
          description: Null without trouble.
        condition: { anyOf: [{ $ref: "#/components/schemas/Condition" }, { type: "null" }] }
        before_outage:
          description: What was known at the last good read. Null while the source can be read.
          type: [object, "null"]
          required: [model, history]
          properties:
            model: { $ref: "#/components/schemas/Model" }
            history: { $ref: "#/components/schemas/History" }
    Action:
      description: What to do. Each addition, and the hold, is an alternative to the others.
      type: object
      required: [sentence, additions, hold]
      properties:
        sentence: { type: string }
        additions:
          type: array
          items:
            type: object
            required: [resource, more, from, to]
            properties:
              resource: { type: string }
              more: { type: string, enum: [replicas, cores, slots, servers] }
              from: { type: number }
              to: { type: number }
        hold:
          description: The rate to limit one class to.
          type: [object, "null"]
          required: [class, rate]
          properties:
            class: { type: string }
            rate: { type: number }
    Settings:
      description: As configured.
      type: object
      required: [interval, assess_every, window, horizon, sensitivity, slos]
      properties:
        interval: { type: number }
        assess_every: { type: number }
        window: { type: number }
        horizon: { type: number }
        sensitivity: { type: number }
        slos: { type: array, items: { $ref: "#/components/schemas/PricedSlo" } }
    Learning:
      description: Progress towards the first estimates.
      type: object
      required: [samples, needed, reason]
      properties:
        samples: { type: integer }
        needed: { type: integer }
        reason: { type: string }
    Condition:
      description: How requests have ended and how the replicas are, as measured lately. It needs no model.
      type: object
      required: [requests, classes, replicas, hot]
      properties:
        requests: { anyOf: [{ $ref: "#/components/schemas/Outcomes" }, { type: "null" }] }
        classes:
          type: array
          description: Up to 20 classes with failed or refused requests, those with the most first.
          items: { $ref: "#/components/schemas/Outcomes" }
        replicas:
          description: Null where the source does not tell replicas apart.
          type: [object, "null"]
          required: [present, starting, unread, unread_names]
          properties:
            present: { type: integer, description: Starting and unread ones included. }
            starting: { type: integer }
            unread: { type: integer }
            unread_names: { type: array, items: { type: string }, description: The first three. }
        hot:
          type: array
          items:
            type: object
            required: [resource, replica]
            properties:
              resource: { type: string }
              replica:
                type: object
                required: [name, utilization, others, is_stuck]
                properties:
                  name: { type: string, description: Empty where it is not known. }
                  utilization: { type: number }
                  others: { type: number, description: The median utilization of the other replicas. }
                  is_stuck: { type: boolean, description: Whether its requests do not explain it. }
    Outcomes:
      description: Requests a second by outcome.
      type: object
      required: [served, failed, refused]
      properties:
        name: { type: string, description: Of a class. }
        served: { type: number }
        failed: { $ref: "#/components/schemas/Unserved" }
        refused: { $ref: "#/components/schemas/Unserved" }
    Unserved:
      type: object
      required: [rate, latency]
      properties:
        rate: { type: number }
        latency: { type: [number, "null"], description: Their mean response time. }
    Model:
      description: What was learned. Every list by class or by resource in a system has the order of these.
      type: object
      required: [trust, classes, resources, arrivals, inseparable, changes]
      properties:
        trust: { $ref: "#/components/schemas/Trust" }
        classes: { type: array, items: { $ref: "#/components/schemas/Class" } }
        resources: { type: array, items: { $ref: "#/components/schemas/Resource" } }
        arrivals: { $ref: "#/components/schemas/Arrivals" }
        inseparable:
          type: array
          items: { type: array, items: { type: string } }
          description: Groups of classes whose costs the data cannot tell apart.
        changes: { type: array, items: { $ref: "#/components/schemas/DemandChange" } }
        refusal_limit:
          description: The limit that sustained refusals have shown within the last week.
          type: [object, "null"]
          required: [rate, certain, reached, time]
          properties:
            rate: { type: number, description: The requests that were served a second. }
            certain: { type: boolean, description: False while retries could explain the refusals as well. }
            reached: { type: boolean, description: Whether requests are refused now. }
            time: { type: number, description: When they last were. }
    Trust:
      description: Whether the model explains what is measured.
      type: object
      required: [trusted, reason, advice, utilization_error, latency_error]
      properties:
        trusted: { type: boolean }
        reason: { type: [string, "null"], description: "Why not. On a trusted model, a caveat." }
        advice: { type: [string, "null"] }
        utilization_error: { type: [number, "null"], description: Mean absolute error of past predictions. }
        latency_error: { type: [number, "null"], description: Mean relative error of past predictions. }
    Class:
      description: A kind of request.
      type: object
      required: [name, short_name, members, rate, population, think_time, delay, scv, observed_response_time]
      properties:
        name: { type: string }
        short_name: { type: string, description: A long name without the beginning that it shares with others. }
        members: { type: array, items: { type: string }, description: "The classes folded into `other`." }
        rate: { type: number }
        population: { type: [number, "null"], description: Of a closed class. }
        think_time: { type: [number, "null"] }
        delay: { type: number, description: Time spent outside the modelled resources. }
        scv: { type: number, description: Variance of service over its squared mean. }
        observed_response_time: { type: [number, "null"] }
    Resource:
      description: "A CPU, a disk, a pool, or the limit `unseen` that is inferred from response times."
      type: object
      required: [name, servers, replicas, imbalance, discipline, background, utilization, wander, evidence, demands,
        visits, kind, servers_range, waiting, steal, cost_slope]
      properties:
        name: { type: string }
        kind: { $ref: "#/components/schemas/ResourceKind" }
        servers: { type: number, description: "In each replica. Of a pool, its slots." }
        servers_range:
          type: [array, "null"]
          items: { type: number }
          description: "Of `unseen`, the fewest and the most slots that are plausible."
        waiting: { type: [number, "null"], description: "Requests that wait for a slot, where a gauge says." }
        steal: { type: number, description: Seconds that a hypervisor takes for each second of work. }
        cost_slope: { type: number, description: The share by which costs rise from no load to full load. }
        replicas: { type: integer }
        tier:
          type: [string, "null"]
          description: "The main resource of its tier. A tier's resources come with the same replicas. `unseen` has none."
        sharing:
          type: string
          enum: [own, shared, unknown]
          description: Whether it comes with each of the system's replicas, or they all use it.
        imbalance: { type: number, description: The hottest replica's work over the mean. }
        discipline: { type: string, enum: [ps, fcfs] }
        background: { type: number, description: Load that no request causes. }
        unexplained: { type: number, description: Load that is measured now beyond the background and the classes'. May be negative. }
        unexplained_growth: { type: [number, "null"], description: "Load a second, where work that the traffic does not explain keeps growing." }
        failed_demand: { type: [number, "null"], description: "What a failed request costs, where there have lately been many." }
        refused_demand: { type: [number, "null"], description: The same of a refused request. }
        utilization: { type: [number, "null"], description: As measured. }
        wander: { type: number, description: Relative standard deviation of costs over minutes. }
        evidence: { type: string }
        demands: { type: array, items: { $ref: "#/components/schemas/Range" }, description: By class. }
        load_per_request:
          type: array
          items: { type: number }
          description: "By class: its part of the present load, over its rate."
        visits: { type: [array, "null"], items: { type: number }, description: By class. }
    ResourceKind:
      description: "A `request_pool` is held for the whole request, and a `measured_pool` for as long as a metric says."
      type: string
      enum: [plain, quota, request_pool, measured_pool, unseen]
    Arrivals:
      description: The fitted Markov-modulated Poisson process.
      type: object
      required: [rates, generator, resolution]
      properties:
        rates: { type: array, items: { type: number } }
        generator: { type: array, items: { type: array, items: { type: number } } }
        resolution: { type: number }
    DemandChange:
      description: A lasting change in what a class costs.
      type: object
      required: [time, noticed, class, resource, old, new]
      properties:
        time: { type: number }
        noticed: { type: number }
        class: { type: string }
        resource: { type: string }
        old: { type: number }
        new: { type: number }
    Outlook:
      description: What is foreseen.
      type: object
      required: [resources, slos, money]
      properties:
        resources: { type: array, items: { $ref: "#/components/schemas/ResourceOutlook" } }
        slos:
          type: array
          items: { $ref: "#/components/schemas/SloOutlook" }
          description: Those whose classes have been seen.
        money: { anyOf: [{ $ref: "#/components/schemas/Money" }, { type: "null" }], description: At the forecast peak. }
    ResourceOutlook:
      description: One resource over the horizon.
      type: object
      required: [name, peak_load, time_to_saturation, saturation_probability, driving_class,
        days_until_peak_saturates, recommended_replicas]
      properties:
        name: { type: string }
        peak_load: { type: number }
        time_to_saturation: { $ref: "#/components/schemas/Range" }
        saturation_probability: { type: number }
        driving_class: { type: [string, "null"] }
        days_until_peak_saturates:
          anyOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }]
          description: Null with under a week of history.
        recommended_replicas: { type: [integer, "null"], description: For the forecast peak. Null if no number helps. }
    SloOutlook:
      description: "One objective, now and over the horizon."
      type: object
      allOf: [{ $ref: "#/components/schemas/Slo" }]
      required: [latency, observed, violation_probability, time_to_breach, breach_probability, too_quiet]
      properties:
        latency: { $ref: "#/components/schemas/Range" }
        observed: { type: [number, "null"] }
        violation_probability: { type: number, description: The share of requests over the threshold now. }
        time_to_breach: { $ref: "#/components/schemas/Range" }
        breach_probability: { type: number }
        too_quiet: { type: boolean, description: Too few requests to alert on. }
    WhatIf:
      description: "Changes, applied in this order."
      type: object
      additionalProperties: false
      properties:
        traffic: { type: number, description: Multiplies every rate and population. }
        rates: { type: object, additionalProperties: { type: number }, description: By class. }
        populations: { type: object, additionalProperties: { type: number }, description: By closed class. }
        remove: { type: array, items: { type: string }, description: Classes. }
        scale_demands: { type: array, items: { $ref: "#/components/schemas/DemandScale" } }
        move_demands: { type: array, items: { $ref: "#/components/schemas/DemandMove" } }
        servers: { type: object, additionalProperties: { type: number }, description: "In each replica, by resource." }
        speed: { type: object, additionalProperties: { type: number }, description: "A factor, by resource." }
        replicas: { type: object, additionalProperties: { type: integer }, description: By resource. }
    DemandScale:
      description: Multiplies a class's cost.
      type: object
      additionalProperties: false
      required: [class, factor]
      properties:
        class: { type: string }
        resource: { type: [string, "null"], description: Every resource if left out. }
        factor: { type: number }
    DemandMove:
      description: Moves a class's work to another resource.
      type: object
      additionalProperties: false
      required: [class, from, to]
      properties:
        class: { type: string }
        from: { type: string }
        to: { type: string }
    Prospect:
      description: Every figure at one set of rates.
      type: object
      required: [stable, bottleneck, unproven, resources, classes, mix, slos, upgrades, money]
      properties:
        stable: { type: boolean }
        bottleneck: { type: [string, "null"] }
        unproven:
          type: [string, "null"]
          description: Why the low end of the limits is below what the resources allow, and what would raise it.
        resources: { type: array, items: { $ref: "#/components/schemas/ResourceProspect" } }
        classes: { type: array, items: { $ref: "#/components/schemas/ClassProspect" } }
        mix: { $ref: "#/components/schemas/Traffic", description: "All requests, growing in proportion." }
        slos: { type: array, items: { $ref: "#/components/schemas/SloProspect" } }
        upgrades: { type: array, items: { $ref: "#/components/schemas/Upgrade" } }
        money:
          anyOf: [{ $ref: "#/components/schemas/Money" }, { type: "null" }]
          description: Null unless an objective has a penalty.
    ResourceProspect:
      description: One resource.
      type: object
      required: [name, kind, load, servers, replicas, recommended_replicas]
      properties:
        name: { type: string }
        kind: { $ref: "#/components/schemas/ResourceKind" }
        load: { $ref: "#/components/schemas/Range" }
        servers: { type: number }
        replicas: { type: integer }
        recommended_replicas: { type: [integer, "null"] }
    Traffic:
      description: "Response times, and capacities with the other classes unchanged."
      type: object
      required: [rate, response_time, percentiles, saturation_rate, knee_rate, usable_rate]
      properties:
        rate: { type: number }
        response_time: { $ref: "#/components/schemas/Range" }
        percentiles:
          type: object
          additionalProperties: { $ref: "#/components/schemas/Range" }
          description: "By quantile, such as \"0.95\"."
        saturation_rate:
          anyOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }]
          description: Null for a closed class.
        knee_rate: { anyOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }] }
        usable_rate:
          anyOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }]
          description: The most that meets every objective. Null without one.
    ClassProspect:
      description: One class.
      type: object
      allOf: [{ $ref: "#/components/schemas/Traffic" }]
      required: [name]
      properties:
        name: { type: string }
    SloProspect:
      description: "One objective, judged."
      type: object
      allOf: [{ $ref: "#/components/schemas/PricedSlo" }]
      required: [latency, violation_probability, met]
      properties:
        latency: { $ref: "#/components/schemas/Range" }
        violation_probability: { type: number }
        met: { type: boolean }
    Upgrade:
      description: One way to multiply the bottleneck's capacity.
      type: object
      required: [more, resource, replicas, servers, speed, load, class, p95, meets_slos]
      properties:
        more: { type: string, enum: [none, replicas, servers, speed] }
        resource: { type: string }
        replicas: { type: integer }
        servers: { type: number }
        speed: { type: number }
        load: { $ref: "#/components/schemas/Range" }
        class: { type: string, description: The one with the most work there. }
        p95: { $ref: "#/components/schemas/Range" }
        meets_slos: { type: [boolean, "null"] }
    Money:
      description: SLA risk.
      type: object
      required: [resource, present, cheapest]
      properties:
        resource: { type: string }
        present: { $ref: "#/components/schemas/Bill" }
        cheapest:
          anyOf: [{ $ref: "#/components/schemas/Bill" }, { type: "null" }]
          description: Null without a cost for each replica.
    Bill:
      description: Money an hour.
      type: object
      required: [replicas, penalty, cost, total]
      properties:
        replicas: { type: integer }
        penalty: { type: number }
        cost: { type: number }
        total: { type: number }
    Charts:
      description: What the page draws.
      type: object
      required: [history, forecast, latency, states, tails, distribution]
      properties:
        history: { $ref: "#/components/schemas/History" }
        forecast: { $ref: "#/components/schemas/Forecast" }
        latency: { anyOf: [{ $ref: "#/components/schemas/LatencyCurves" }, { type: "null" }] }
        states: { type: array, items: { $ref: "#/components/schemas/ArrivalState" } }
        tails:
          description: "For all requests, then each class: the share that takes longer than each time. Empty under overload."
          type: array
          items:
            type: object
            required: [times, exceeds]
            properties:
              times: { type: array, items: { type: number } }
              exceeds: { type: array, items: { type: number } }
        distribution: { anyOf: [{ $ref: "#/components/schemas/Distribution" }, { type: "null" }] }
    History:
      description: "Up to 120 recent steps. Each list is by class or resource, then by time."
      type: object
      required: [times, rates, latencies, utilizations]
      properties:
        times: { type: array, items: { type: number } }
        rates: { type: array, items: { type: array, items: { type: [number, "null"] } } }
        latencies: { type: array, items: { type: array, items: { type: [number, "null"] } } }
        utilizations: { type: array, items: { type: array, items: { type: [number, "null"] } } }
    Forecast:
      description: From now to the horizon.
      type: object
      required: [times, rates, loads]
      properties:
        times: { type: array, items: { type: number } }
        rates: { type: array, items: { type: array, items: { type: number } }, description: "By class, then by time." }
        loads:
          type: array
          items: { type: array, items: { $ref: "#/components/schemas/Range" } }
          description: "By resource, then by time."
    LatencyCurves:
      description: "Response times against load, as the present mix grows."
      type: object
      required: [resource, loads, knee, curves]
      properties:
        resource: { type: string }
        loads: { type: array, items: { type: number } }
        knee: { type: [number, "null"] }
        curves:
          type: array
          items: { $ref: "#/components/schemas/Curve" }
          description: "All requests, then each class."
    Curve:
      description: By load.
      type: object
      required: [class, percentile, threshold, means, latencies]
      properties:
        class: { type: [string, "null"] }
        percentile: { type: number }
        threshold: { type: [number, "null"] }
        means: { type: array, items: { type: [number, "null"] } }
        latencies: { type: array, items: { $ref: "#/components/schemas/Range" } }
    ArrivalState:
      description: One state of the arrivals.
      type: object
      required: [rate, probability, mean_stay, load]
      properties:
        rate: { type: number }
        probability: { type: number }
        mean_stay: { type: [number, "null"] }
        load: { type: number, description: The bottleneck's in this state. }
    Distribution:
      description: "The bottleneck as MMPP/M/1."
      type: object
      required: [times, methods]
      properties:
        times: { type: array, items: { type: number } }
        methods: { type: array, items: { $ref: "#/components/schemas/Tail" } }
    Tail:
      description: The share of requests that take longer than each time.
      type: object
      required: [method, exceeds]
      properties:
        method: { type: string, enum: [exact, unbiased, pessimistic, optimistic] }
        exceeds: { type: array, items: { type: number } }
    Scenario:
      description: The flags of `loadline plan` of the same names.
      type: object
      additionalProperties: false
      properties:
        traffic: { type: number }
        grow: { type: object, additionalProperties: { type: number }, description: "Factors, by CLASS or CLASS@SYSTEM." }
        rate: { type: object, additionalProperties: { type: number } }
        replicas: { type: object, additionalProperties: { type: integer }, description: By system. }
        resize: { type: object, additionalProperties: { type: number }, description: "Cores in each replica, by system." }
        target: { type: number }
    Verdict: { type: string, enum: [fits, fits_after_scaling, unknown, does_not_fit] }
    Plan:
      type: object
      required: [name, question, verdict, answer, actions, target, lost_zone, systems, mix, entries, classes, notes]
      properties:
        name: { type: [string, "null"], description: Of a scenario in a file. }
        question: { type: string }
        verdict: { $ref: "#/components/schemas/Verdict" }
        answer: { type: string }
        actions: { type: array, items: { type: string }, description: The gravest first. }
        target: { type: number }
        lost_zone: { type: [string, "null"] }
        systems: { type: array, items: { $ref: "#/components/schemas/SystemPlan" }, description: Soonest full first. }
        mix: { $ref: "#/components/schemas/TrafficPlan", description: "All traffic at the entries, growing in proportion." }
        entries: { type: array, items: { $ref: "#/components/schemas/TrafficPlan" }, description: Each entry's own. }
        classes: { type: array, items: { $ref: "#/components/schemas/TrafficPlan" }, description: Each with the others unchanged. }
        notes: { type: array, items: { type: string }, description: "What was assumed, and what was left out." }
    SystemPlan:
      type: object
      required: [name, short_name, callers, verdict, action, unknown, replicas, max_replicas, load, needed_replicas, needed_cores, days_left]
      properties:
        name: { type: string }
        short_name: { type: string }
        callers: { type: array, items: { type: string } }
        verdict: { $ref: "#/components/schemas/Verdict" }
        action: { type: [string, "null"] }
        unknown: { type: [string, "null"], description: "Why it has no load, or no verdict." }
        peak: { type: [string, "null"], description: The time of day of its usual peak. }
        replicas: { type: [integer, "null"], description: "In the scenario, before any autoscaler acts. 0 if it is down." }
        min_replicas: { type: [integer, "null"] }
        max_replicas: { type: [integer, "null"] }
        single_point_of_failure: { type: boolean }
        resource: { type: [string, "null"], description: The fullest. }
        load: { oneOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }] }
        needed_replicas: { type: [integer, "null"], description: Null where replicas are not the remedy. }
        cores: { type: [number, "null"], description: In each replica. }
        needed_cores: { type: [number, "null"], description: Over all replicas. }
        days_left: { oneOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }], description: "Until it saturates, with the most replicas allowed." }
        days_to_target: { oneOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }] }
        no_days_left: { enum: [never, unknown, null], description: "Why `days_left` is null. Never is not within two years." }
        monthly_growth: { oneOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }], description: "Measured, as a share of today's load." }
        settings:
          type: [object, "null"]
          properties:
            min_replicas: { type: integer }
            max_replicas: { type: integer }
            hpa_target: { type: [number, "null"], description: As a share of `cores`. }
            unused_cores: { type: [number, "null"] }
            zones: { type: [integer, "null"], description: "Null where none is exported, and three are assumed." }
    Limit:
      type: object
      required: [saturation_rate, limited_by]
      properties:
        saturation_rate: { oneOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }], description: Null if it depends on a system that is not known. }
        limited_by: { type: [string, "null"] }
        unknown: { type: array, items: { type: string }, description: Those systems. }
        at_most: { type: [number, "null"], description: What the others then allow. }
    TrafficPlan:
      description: Its limit is with the scenario's replicas.
      allOf: [{ $ref: "#/components/schemas/Limit" }]
      type: object
      required: [rate, base_rate, at_max_replicas]
      properties:
        name: { type: string, description: Of an entry or a class. }
        system: { type: string, description: Of a class. }
        rate: { type: number }
        base_rate: { type: number, description: Before the scenario's changes. }
        at_max_replicas: { $ref: "#/components/schemas/Limit" }
        response_time: { oneOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }], description: "A class's mean, with all that it calls." }
        response_time_after_scaling: { oneOf: [{ $ref: "#/components/schemas/Range" }, { type: "null" }], description: Once every system has what it needs. }
