AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: tamperline - integrity reports kept as evidence, alerted on once and audited on hash chains

# The local stack reads its functions, routes, schedules and settings from this file.
#
# Each path is routed for ANY method, because an HTTP API answers a wrong method with a bare 404. The function knows
# the path's methods and answers 405 with `Allow`.
#
# A function in a VPC that is idle for 14 days goes inactive, and fails its next call. So each has a schedule, if only
# `KeepActive`. A lost one does no harm, so the linter's rules for dead letters are off there.

Metadata:
  cfn-lint:
    config:
      ignore_checks:
        - W1030 # ApiCertificateArn is empty only where a condition keeps it unused.
        - W1033 # So is SubnetIds.
        - W3005 # Ingest and heartbeat name Schema, since their other tie to it holds only with ReserveConcurrency.
        - WS1002 # Functions take both requests and a schedule, by design: they share code and a database role.
        - WS1004 # Each function has a log group with a retention, through LoggingConfig, which this rule cannot see.
        - WS1000 # No X-Ray: the correlation id already follows a request, and traces would hold callers' addresses.

Parameters:
  AdminEmail:
    Type: String
    Default: ""
    Description: The first platform admin, who is invited to a Cognito pool that the stack makes. Or give OidcIssuer.
    AllowedPattern: '([^@\s,;<>]+@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)+)?'
    ConstraintDescription: must be one e-mail address
  OidcIssuer:
    Type: String
    Default: ""
    Description: The `iss` of operators' access tokens, if you have an issuer of your own.
    AllowedPattern: (https://.+)?
    ConstraintDescription: must be an https URL
  OidcAudience:
    Type: String
    Default: ""
    Description: The audience that those tokens carry; several are separated by spaces.
  FirstAdmin:
    Type: String
    Default: ""
    Description: The subject claim of the person at that issuer who becomes the first platform admin.
  OidcClientId:
    Type: String
    Default: ""
    Description: A public client of the issuer, with which the console and `tamperline login` sign people in.
  OidcScope:
    Type: String
    Default: openid
    Description: The scopes that they ask for.
  OidcResource:
    Type: String
    Default: ""
    Description: For an issuer that takes the audience from the parameter resource (RFC 8707), the URI to send in it.
  OidcAudienceClaim:
    Type: String
    Default: aud
  OidcSubjectClaim:
    Type: String
    Default: sub
  OidcAcrClaim:
    Type: String
    Default: acr
  OidcJwksUrl:
    Type: String
    Default: ""
    Description: Leave empty to find the issuer's keys by discovery.
  AlarmEmail:
    Type: String
    Default: ""
    Description: Gets the alarms, in place of AdminEmail. Or subscribe something else to the output AlarmTopicArn.
  AlertEmail:
    Type: String
    Default: ""
    Description: Gets one e-mail for each report or silent node, and so thousands after an upgrade of a large fleet.
  NotifyDelaySeconds:
    Type: Number
    Default: 10
    MinValue: 0
    MaxValue: 600
    Description: How long a new finding waits before it is announced, so that one message can cover many hosts.
  PrivateSourceNetworks:
    Type: String
    Default: ""
    Description: Private networks in which a Domain's package source may be, such as 10.1.2.0/24, separated by spaces.
    AllowedPattern: '((((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)/(3[0-2]|[12]?\d))( +|$))*'
    ConstraintDescription: must be IPv4 networks such as 10.1.2.0/24, separated by spaces
  ApiHostName:
    Type: String
    Default: ""
    Description: A name of your own for the API and the console, which outlives the stack.
    AllowedPattern: '(([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)+[a-z][a-z0-9-]+)?'
    ConstraintDescription: must be a host name in lower case, without https://
  ApiHostedZoneId:
    Type: String
    Default: ""
    Description: The public Route 53 zone of that name. The stack makes the record, and a certificate if you give none.
    AllowedPattern: "(Z[A-Z0-9]+)?"
    ConstraintDescription: must be a zone's id, such as Z0123456789ABC
  ApiCertificateArn:
    Type: String
    Default: ""
    Description: An ACM certificate for that name, in the stack's region.
    AllowedPattern: "(arn:[a-z-]+:acm:.+)?"
    ConstraintDescription: must be the ARN of an ACM certificate
  VpcId:
    Type: String
    Default: ""
    Description: Your own VPC. Leave empty to have one made.
  SubnetIds:
    Type: String
    Default: ""
    Description: With VpcId, private subnets, parted by commas, in two or more zones that reach the internet.
  MultiAz:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Adds a standby database instance, and a second NAT gateway to a VPC that is made here.
  MaxCapacity:
    Type: Number
    Default: 16
    MinValue: 2
    MaxValue: 256
    Description: The database's largest size, in Aurora capacity units.
  EngineVersion:
    Type: String
    Default: "16.15"
    AllowedPattern: 16\.\d+
    Description: Of Aurora PostgreSQL. Minor upgrades come by themselves afterwards.
  DatabaseSnapshot:
    Type: String
    Default: ""
    Description: Replaces the database by one restored from this cluster snapshot. Once set, keep it as it is.
  DatabaseDeletionProtection:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: "`make deploy` turns it on once the stack stands, since a rollback cannot delete a protected database."
  RequestsPerSecond:
    Type: Number
    Default: 500
    MinValue: 10
    MaxValue: 5000
    Description: The throttle of reports, and of heartbeats. Their functions' concurrency follows it.
  ReserveConcurrency:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: Needs a Lambda quota of about 300, which a new account may not have yet.
  LogRetentionDays:
    Type: Number
    Default: 90
    AllowedValues: [7, 14, 30, 60, 90, 180, 365, 731, 1827, 3653]
  AcceptedStatus:
    Type: String
    Default: "202"
    AllowedValues: ["200", "202"]
  IngestMaxBodyBytes:
    Type: Number
    Default: 32768
    MinValue: 1
    MaxValue: 1048576
  DomainErasePermission:
    Type: String
    Default: audit
    AllowedValues: [audit, manage]
    Description: What erasing a person from a Domain's chain needs. `manage` keeps read-only auditors from it.
  AuditRetentionDays:
    Type: Number
    Default: 2555
    MinValue: 1
    MaxValue: 36500
    Description: How long nobody, not even the account's root user, can delete a checkpoint or an archived entry.
  StepUpAcr:
    Type: String
    Default: ""
    Description: With OidcIssuer, ACR values, parted by spaces, one of which a change of triage state or an approval requires.
    AllowedPattern: '[ !#-\[\]-~]*'
    ConstraintDescription: must be ASCII without quotes or backslashes
  LedgerAudience:
    Type: String
    Default: stellaops-ledger
    MinLength: 1
    Description: The audience of tokens for the findings ledger route.
  SpiceDbEndpoint:
    Type: String
    Default: ""
    Description: host:port of SpiceDB's gRPC API, under TLS. Leave empty for the built-in authorizer.
    AllowedPattern: '([\w.-]+:\d+)?'
    ConstraintDescription: must be host:port, without a scheme
  SpiceDbTokenSecret:
    Type: String
    Default: ""
    Description: The ARN of a secret that holds SpiceDB's token.
  SpiceDbCaCertificate:
    Type: String
    Default: ""
    Description: The certificate of a private authority for SpiceDB, as PEM or as base64 of its DER.
  SpiceDbPrefix:
    Type: String
    Default: ""
    Description: Keeps our definitions apart in a shared SpiceDB, as in `tamperline`.
    AllowedPattern: "([a-z][a-z0-9_]{1,61}[a-z0-9])?"
  NodeKeyEnv:
    Type: String
    Default: live
    AllowedPattern: "[a-z0-9-]{1,32}"
  OutboxRetentionDays:
    Type: Number
    Default: 7
    MinValue: 1
    MaxValue: 3650

Rules:
  SomeoneCanSignIn:
    RuleCondition: !Equals [!Ref OidcIssuer, ""]
    Assertions:
      - Assert: !Not [!Equals [!Ref AdminEmail, ""]]
        AssertDescription: Give AdminEmail for a Cognito pool, or OidcIssuer, OidcAudience and FirstAdmin for your own issuer.
      - Assert: !And
          - !Equals [!Ref OidcAudience, ""]
          - !Equals [!Ref FirstAdmin, ""]
          - !Equals [!Ref OidcClientId, ""]
          - !Equals [!Ref OidcJwksUrl, ""]
        AssertDescription: OidcAudience, FirstAdmin, OidcClientId and OidcJwksUrl need OidcIssuer. Without it, set them to "".
      - Assert: !Equals [!Ref StepUpAcr, ""]
        AssertDescription: StepUpAcr needs OidcIssuer. In the stack's pool every sign-in has a second factor, so set it to "".
  OwnIssuerIsComplete:
    RuleCondition: !Not [!Equals [!Ref OidcIssuer, ""]]
    Assertions:
      - Assert: !And [!Not [!Equals [!Ref OidcAudience, ""]], !Not [!Equals [!Ref FirstAdmin, ""]]]
        AssertDescription: OidcIssuer needs OidcAudience and FirstAdmin.
      - Assert: !Equals [!Ref AdminEmail, ""]
        AssertDescription: AdminEmail does not go with OidcIssuer. Set it to "", and use AlarmEmail for the alarms.
  HostNameNeedsACertificate:
    RuleCondition: !Not [!Equals [!Ref ApiHostName, ""]]
    Assertions:
      - Assert: !Or [!Not [!Equals [!Ref ApiHostedZoneId, ""]], !Not [!Equals [!Ref ApiCertificateArn, ""]]]
        AssertDescription: ApiHostName needs ApiHostedZoneId or ApiCertificateArn.
  CertificateNeedsAHostName:
    RuleCondition: !Equals [!Ref ApiHostName, ""]
    Assertions:
      - Assert: !And [!Equals [!Ref ApiHostedZoneId, ""], !Equals [!Ref ApiCertificateArn, ""]]
        AssertDescription: ApiHostedZoneId and ApiCertificateArn need ApiHostName.
  OwnVpcNeedsSubnets:
    RuleCondition: !Not [!Equals [!Ref VpcId, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref SubnetIds, ""]]
        AssertDescription: VpcId needs SubnetIds.
  SubnetsNeedAVpc:
    RuleCondition: !Equals [!Ref VpcId, ""]
    Assertions:
      - Assert: !Equals [!Ref SubnetIds, ""]
        AssertDescription: SubnetIds needs VpcId. Without it, set it to "".
  SpiceDbNeedsAToken:
    RuleCondition: !Not [!Equals [!Ref SpiceDbEndpoint, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref SpiceDbTokenSecret, ""]]
        AssertDescription: SpiceDbEndpoint needs SpiceDbTokenSecret.

Conditions:
  MakesPool: !Equals [!Ref OidcIssuer, ""]
  HasHostName: !Not [!Equals [!Ref ApiHostName, ""]]
  MakesRecord: !And [!Condition HasHostName, !Not [!Equals [!Ref ApiHostedZoneId, ""]]]
  MakesCertificate: !And [!Condition MakesRecord, !Equals [!Ref ApiCertificateArn, ""]]
  UsesSpiceDb: !Not [!Equals [!Ref SpiceDbEndpoint, ""]]
  MakesVpc: !Equals [!Ref VpcId, ""]
  IsMultiAz: !Equals [!Ref MultiAz, "true"]
  MakesSecondNat: !And [!Condition MakesVpc, !Condition IsMultiAz]
  IsRestored: !Not [!Equals [!Ref DatabaseSnapshot, ""]]
  Reserves: !Equals [!Ref ReserveConcurrency, "true"]
  HasAlarmEmail: !Not [!Equals [!Ref AlarmEmail, ""]]
  MailsAlarms: !Or [!Condition HasAlarmEmail, !Condition MakesPool]
  MailsAlerts: !Not [!Equals [!Ref AlertEmail, ""]]

Globals:
  Function:
    Runtime: python3.13
    Architectures: [x86_64]
    CodeUri: functions/
    MemorySize: 1024 # for the share of a CPU that comes with it
    Timeout: 28
    Layers: [!Ref SharedLayer]
    VpcConfig:
      SubnetIds: !If [MakesVpc, [!Ref PrivateSubnetA, !Ref PrivateSubnetB], !Split [",", !Ref SubnetIds]]
      SecurityGroupIds: [!Ref FunctionGroup]
    Environment:
      Variables:
        # The proxy's certificate chains to the Amazon roots, which botocore carries, and not to the RDS bundle.
        TAMPERLINE_DATABASE_DSN: !Sub >-
          host=${Proxy.Endpoint} dbname=tamperline sslmode=verify-full sslrootcert=/opt/python/botocore/cacert.pem
        POWERTOOLS_METRICS_NAMESPACE: !Ref AWS::StackName
        TAMPERLINE_OIDC_ISSUER: !If [MakesPool, !GetAtt UserPool.ProviderURL, !Ref OidcIssuer]
        TAMPERLINE_OIDC_AUDIENCE: !Ref OidcAudience
        TAMPERLINE_OIDC_JWKS_URL: !Ref OidcJwksUrl
        TAMPERLINE_OIDC_AUDIENCE_CLAIM: !If [MakesPool, client_id, !Ref OidcAudienceClaim]
        TAMPERLINE_OIDC_SUBJECT_CLAIM: !If [MakesPool, sub, !Ref OidcSubjectClaim]
        TAMPERLINE_OIDC_ACR_CLAIM: !Ref OidcAcrClaim
        TAMPERLINE_SPICEDB_ENDPOINT: !Ref SpiceDbEndpoint
        TAMPERLINE_SPICEDB_TOKEN_SECRET: !Ref SpiceDbTokenSecret
        TAMPERLINE_SPICEDB_CA: !Ref SpiceDbCaCertificate
        TAMPERLINE_SPICEDB_PREFIX: !Ref SpiceDbPrefix

Resources:
  # The API and the functions

  Api:
    Type: AWS::Serverless::HttpApi
    Properties:
      # Beyond what its function can serve, a route would answer 5xx and not 429. `tamperline.limits` does the sums.
      DefaultRouteSettings: {ThrottlingRateLimit: !GetAtt Schema.OtherRoutesPerSecond, ThrottlingBurstLimit: 10}
      RouteSettings:
        "ANY /v1/nodes/{id}/integrity-violations":
          {ThrottlingRateLimit: !Ref RequestsPerSecond, ThrottlingBurstLimit: !GetAtt Schema.AgentExecutions}
        "ANY /v1/nodes/{id}/inventories":
          {ThrottlingRateLimit: !Ref RequestsPerSecond, ThrottlingBurstLimit: !GetAtt Schema.AgentExecutions}
        "ANY /v1/nodes/{id}/file-lists":
          {ThrottlingRateLimit: !Ref RequestsPerSecond, ThrottlingBurstLimit: !GetAtt Schema.AgentExecutions}
        "ANY /v1/nodes/{id}/policy":
          {ThrottlingRateLimit: !Ref RequestsPerSecond, ThrottlingBurstLimit: !GetAtt Schema.AgentExecutions}
        "ANY /v1/nodes/{id}/scans":
          {ThrottlingRateLimit: !Ref RequestsPerSecond, ThrottlingBurstLimit: !GetAtt Schema.AgentExecutions}
        "ANY /v1/nodes/{id}/comparison":
          {ThrottlingRateLimit: !Ref RequestsPerSecond, ThrottlingBurstLimit: !GetAtt Schema.AgentExecutions}
        "ANY /v1/nodes/{id}/heartbeat":
          {ThrottlingRateLimit: !Ref RequestsPerSecond, ThrottlingBurstLimit: !GetAtt Schema.AgentExecutions}
      # Not a variable of the functions: the client needs the API's address, and the API needs the functions.
      StageVariables: !If [MakesPool, {PoolClientId: !Ref UserPoolClient}, !Ref AWS::NoValue]
      AccessLogSettings:
        DestinationArn: !GetAtt ApiLogs.Arn
        # Neither the caller's address nor the path: erasure cannot reach a log.
        Format: >-
          {"time":"$context.requestTime","request_id":"$context.requestId","route":"$context.routeKey","method":"$context.httpMethod","status":"$context.status","latency_ms":"$context.responseLatency","error":"$context.error.responseType"}

  ApiCertificate:
    Type: AWS::CertificateManager::Certificate
    Condition: MakesCertificate
    Properties:
      DomainName: !Ref ApiHostName
      ValidationMethod: DNS
      DomainValidationOptions: [{DomainName: !Ref ApiHostName, HostedZoneId: !Ref ApiHostedZoneId}]

  ApiHost:
    Type: AWS::ApiGatewayV2::DomainName
    Condition: HasHostName
    Properties:
      DomainName: !Ref ApiHostName
      DomainNameConfigurations:
        - CertificateArn: !If [MakesCertificate, !Ref ApiCertificate, !Ref ApiCertificateArn]
          EndpointType: REGIONAL
          SecurityPolicy: TLS_1_2

  ApiHostMapping:
    Type: AWS::ApiGatewayV2::ApiMapping
    Condition: HasHostName
    Properties:
      DomainName: !Ref ApiHost
      ApiId: !Ref Api
      Stage: !Ref Api.Stage

  ApiHostRecord:
    Type: AWS::Route53::RecordSet
    Condition: MakesRecord
    Properties:
      HostedZoneId: !Ref ApiHostedZoneId
      Name: !Ref ApiHostName
      Type: A
      AliasTarget: {DNSName: !GetAtt ApiHost.RegionalDomainName, HostedZoneId: !GetAtt ApiHost.RegionalHostedZoneId}

  SharedLayer:
    Type: AWS::Serverless::LayerVersion
    Metadata: {BuildMethod: makefile, BuildArchitecture: x86_64}
    Properties:
      ContentUri: layers/shared/
      CompatibleRuntimes: [python3.13]
      CompatibleArchitectures: [x86_64]

  IngestFunction:
    Type: AWS::Serverless::Function
    DependsOn: [Schema, RelayFunction] # new code never meets an old database, nor a new alert an old relay
    Metadata: {BuildMethod: makefile, cfn-lint: {config: {ignore_checks: [ES1007, ES4000]}}}
    Properties:
      Handler: ingest.app.handler
      Role: !GetAtt IngestFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref IngestLogs}
      ReservedConcurrentExecutions: !If [Reserves, !GetAtt Schema.AgentExecutions, !Ref AWS::NoValue]
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref IngestLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_COMMIT_TOPIC: !Ref CommitTopic
          TAMPERLINE_ACCEPTED_STATUS: !Ref AcceptedStatus
          TAMPERLINE_INGEST_MAX_BODY_BYTES: !Ref IngestMaxBodyBytes
          TAMPERLINE_DESTINATION_BUCKET: !Ref DestinationBucket
      Events:
        KeepActive: {Type: Schedule, Properties: {Schedule: rate(1 day), Input: '{"keep_active": true}'}}
        Report: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/nodes/{id}/integrity-violations"}}
        Inventory: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/nodes/{id}/inventories"}}
        FileLists: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/nodes/{id}/file-lists"}}
        Scans: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/nodes/{id}/scans"}}
        Comparison: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/nodes/{id}/comparison"}}
        Policy: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/nodes/{id}/policy"}}

  # Apart from ingest, with executions and a login of its own, so that heartbeats cannot crowd out reports.
  HeartbeatFunction:
    Type: AWS::Serverless::Function
    DependsOn: Schema
    Metadata: {BuildMethod: makefile, cfn-lint: {config: {ignore_checks: [ES1007, ES4000]}}}
    Properties:
      Handler: heartbeat.app.handler
      Role: !GetAtt HeartbeatFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref HeartbeatLogs}
      ReservedConcurrentExecutions: !If [Reserves, !GetAtt Schema.AgentExecutions, !Ref AWS::NoValue]
      MemorySize: 256 # it runs most often by far, and does little
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref HeartbeatLogin
      Events:
        KeepActive: {Type: Schedule, Properties: {Schedule: rate(1 day), Input: '{"keep_active": true}'}}
        Heartbeat: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/nodes/{id}/heartbeat"}}

  TriageFunction:
    Type: AWS::Serverless::Function
    DependsOn: Schema
    Metadata: {BuildMethod: makefile, cfn-lint: {config: {ignore_checks: [ES1007, ES4000]}}}
    Properties:
      Handler: triage.app.handler
      Role: !GetAtt TriageFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref TriageLogs}
      ReservedConcurrentExecutions: !If [Reserves, 30, !Ref AWS::NoValue]
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref TriageLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_CURSOR_SECRET: !Ref CursorKey
          TAMPERLINE_COMMIT_TOPIC: !Ref CommitTopic
          TAMPERLINE_STEP_UP_ACR: !Ref StepUpAcr
          TAMPERLINE_LEDGER_AUDIENCE: !Ref LedgerAudience
          TAMPERLINE_DESTINATION_BUCKET: !Ref DestinationBucket
          TAMPERLINE_EVENT_BUS: !Ref Bus
      Events:
        KeepActive: {Type: Schedule, Properties: {Schedule: rate(1 day), Input: '{"keep_active": true}'}}
        List: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations"}}
        Groups: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/groups"}}
        Timeline: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/timeline"}}
        Bulk: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/bulk"}}
        One: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}"}}
        History: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}/history"}}
        Acknowledge: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}/acknowledge"}}
        Resolve: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}/resolve"}}
        Reopen: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}/reopen"}}
        Approvals: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/approvals"}}
        Approval: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/approvals/{approval_id}"}}
        Approved: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/approvals/{approval_id}/artifacts"}}
        ApprovedPackages: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/approvals/{approval_id}/packages"}}
        FindNodes: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/nodes"}}
        Packages: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/nodes/{id}/packages"}}
        Scans: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/nodes/{id}/scans"}}
        Upgrades: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/upgrades"}}
        ChangedFiles: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/changed-files"}}
        Rollout: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/rollout"}}
        Policy: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/policy"}}
        PolicyVersions: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/policy/versions"}}
        PolicyExclusions: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/policy/exclusions"}}
        Ledger: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/ledger/findings/{finding_id}/actions"}}

  AuditFunction:
    Type: AWS::Serverless::Function
    DependsOn: Schema
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: audit.app.handler
      Role: !GetAtt AuditFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref AuditLogs}
      ReservedConcurrentExecutions: !If [Reserves, 15, !Ref AWS::NoValue]
      Timeout: 240 # for the schedule; a request minds the gateway's 30 seconds by itself
      RecursiveLoop: Allow # it sets its timers by sending delayed messages to its own queue
      EventInvokeConfig:
        MaximumEventAgeInSeconds: 60
        MaximumRetryAttempts: 0
        DestinationConfig: {OnFailure: {Type: SQS, Destination: !GetAtt FailedInvocations.Arn}}
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref AuditLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_CURSOR_SECRET: !Ref CursorKey
          TAMPERLINE_EVENT_BUS: !Ref Bus
          TAMPERLINE_AUDIT_BUCKET: !Ref AuditBucket
          TAMPERLINE_PROGRESS_BUCKET: !Ref ProgressBucket
          TAMPERLINE_SIGNING_KEY: !Ref SigningKey
          TAMPERLINE_COMMIT_TOPIC: !Ref CommitTopic
          TAMPERLINE_RECEIPT_QUEUE: !Ref ReceiptQueue
          TAMPERLINE_ACCEPTED_STATUS: !Ref AcceptedStatus
          TAMPERLINE_DOMAIN_ERASE_PERMISSION: !Ref DomainErasePermission
          TAMPERLINE_STEP_UP_ACR: !Ref StepUpAcr
      Events:
        Receipts:
          Type: SQS
          Properties:
            Queue: !GetAtt ReceiptQueue.Arn
            BatchSize: 5000
            MaximumBatchingWindowInSeconds: 2
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: {MaximumConcurrency: !If [Reserves, 4, 2]} # which leaves executions for the routes
        Sweep:
          Type: Schedule
          Properties:
            Schedule: rate(5 minutes)
            Input: '{"sweep": true}'
            DeadLetterConfig: {Arn: !GetAtt FailedInvocations.Arn}
        DomainEntries: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/entries"}}
        DomainEntry: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/entries/{seq}"}}
        DomainExport: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/export"}}
        DomainErase: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/erase-identity"}}
        DomainEraseDetails: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/erase-details"}}
        DomainVerify: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/verify"}}
        DomainCheckpoints: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/checkpoints"}}
        DomainRestore: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/restore"}}
        PlatformEntries: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/audit/entries"}}
        PlatformEntry: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/audit/entries/{seq}"}}
        PlatformExport: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/audit/export"}}
        PlatformErase: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/audit/erase-identity"}}
        PlatformVerify: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/audit/verify"}}
        PlatformCheckpoints: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/audit/checkpoints"}}
        PlatformRestore: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/audit/restore"}}
        Proof: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}/proof"}}
        PublicKey: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/signing-key}}

  AdminFunction:
    Type: AWS::Serverless::Function
    DependsOn: Schema
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: admin.app.handler
      Role: !GetAtt AdminFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref AdminLogs}
      ReservedConcurrentExecutions: !If [Reserves, 15, !Ref AWS::NoValue]
      EventInvokeConfig:
        MaximumEventAgeInSeconds: 60
        MaximumRetryAttempts: 0
        DestinationConfig: {OnFailure: {Type: SQS, Destination: !GetAtt FailedInvocations.Arn}}
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref AdminLogin
          TAMPERLINE_STEP_UP_ACR: !Ref StepUpAcr
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_CURSOR_SECRET: !Ref CursorKey
          TAMPERLINE_COMMIT_TOPIC: !Ref CommitTopic
          TAMPERLINE_NODE_KEY_ENV: !Ref NodeKeyEnv
      Events:
        Sweep:
          Type: Schedule
          Properties:
            Schedule: rate(1 minute)
            # Not a variable of the function, since the API already depends on the function.
            Input: !If
              - HasHostName
              - !Sub '{"sweep": true, "api_url": "https://${ApiHostName}"}'
              - !Sub '{"sweep": true, "api_url": "${Api.ApiEndpoint}"}'
            DeadLetterConfig: {Arn: !GetAtt FailedInvocations.Arn}
        Health: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/health}}
        Whoami: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/whoami}}
        Domains: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/domains}}
        Domain: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/domains/{id}"}}
        Nodes: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/nodes}}
        Coverage: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/coverage}}
        Node: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/nodes/{id}"}}
        NodeKey: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/nodes/{id}/key"}}
        Retire: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/nodes/{id}/retire"}}
        Reinstate: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/nodes/{id}/reinstate"}}
        Tokens: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/enrolment-tokens}}
        Token: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/enrolment-tokens/{id}"}}
        Enrol: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/enrol}}
        Leave: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/nodes/{id}/retirement"}}
        People: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/people}}
        Person: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/people/{id}"}}
        Grants: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/grants}}
        Revoke: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/grants/revoke}}
        Outbox: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/outbox/events}}
        Replay: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/outbox/replay}}
        AnythingElse: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: $default}}

  ConsoleFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile, cfn-lint: {config: {ignore_checks: [ES1007, ES4000]}}}
    Properties:
      Handler: console.app.handler
      Role: !GetAtt ConsoleFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref ConsoleLogs}
      # No reserved concurrency: it holds no connection, and Lambda keeps 100 executions for such functions.
      Environment:
        Variables:
          TAMPERLINE_OIDC_CLIENT_ID: !Ref OidcClientId
          TAMPERLINE_OIDC_SCOPE: !If [MakesPool, openid, !Ref OidcScope]
          TAMPERLINE_OIDC_DISCOVERY_URL: ""
          TAMPERLINE_OIDC_RESOURCE: !If [MakesPool, "", !Ref OidcResource]
      Events:
        KeepActive: {Type: Schedule, Properties: {Schedule: rate(1 day), Input: '{"keep_active": true}'}}
        AuthConfig: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/auth/config"}}
        Page: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/console"}}
        # Only under this name does SAM put a wildcard into the function's permission.
        File: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/console/{proxy+}"}}

  RelayFunction:
    Type: AWS::Serverless::Function
    DependsOn: Schema
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: outbox_relay.app.handler
      Role: !GetAtt RelayFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref RelayLogs}
      # Wake-ups use two at a time. The rest is for the sweep, and for Lambda's limit of ten calls a second for each.
      ReservedConcurrentExecutions: !If [Reserves, 10, !Ref AWS::NoValue]
      Timeout: 60
      RecursiveLoop: Allow # what it resolves for an approval has events, whose announcement wakes it again
      EventInvokeConfig:
        MaximumEventAgeInSeconds: 60
        MaximumRetryAttempts: 0
        DestinationConfig: {OnFailure: {Type: SQS, Destination: !GetAtt FailedInvocations.Arn}}
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref RelayLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_COMMIT_TOPIC: !Ref CommitTopic
          TAMPERLINE_EVENT_BUS: !Ref Bus
          TAMPERLINE_OUTBOX_RETENTION_DAYS: !Ref OutboxRetentionDays
      Events:
        Wake:
          Type: SQS
          Properties:
            Queue: !GetAtt WakeQueue.Arn
            BatchSize: 10 # more would need a batching window, and so a delay
            ScalingConfig: {MaximumConcurrency: 2}
        Sweep:
          Type: Schedule
          Properties:
            Schedule: rate(1 minute)
            Input: '{"sweep": true}'
            DeadLetterConfig: {Arn: !GetAtt FailedInvocations.Arn}

  # The only function that can read a destination's address, and the only one that calls it.
  NotifyFunction:
    Type: AWS::Serverless::Function
    DependsOn: Schema
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: notify.app.handler
      Role: !GetAtt NotifyFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref NotifyLogs}
      ReservedConcurrentExecutions: !If [Reserves, 15, !Ref AWS::NoValue]
      Timeout: 80
      RecursiveLoop: Allow # it sets its timers by sending delayed messages to its own queue
      VpcConfig:
        SecurityGroupIds: [!Ref SenderGroup] # SAM adds this to the group that all functions have
      EventInvokeConfig:
        MaximumEventAgeInSeconds: 60
        MaximumRetryAttempts: 0
        DestinationConfig: {OnFailure: {Type: SQS, Destination: !GetAtt FailedInvocations.Arn}}
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref NotifyLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_CURSOR_SECRET: !Ref CursorKey
          TAMPERLINE_COMMIT_TOPIC: !Ref CommitTopic
          TAMPERLINE_DESTINATION_BUCKET: !Ref DestinationBucket
          TAMPERLINE_NOTIFY_QUEUE: !Ref NotifyQueue
          TAMPERLINE_NOTIFY_DELAY_SECONDS: !Ref NotifyDelaySeconds
          TAMPERLINE_ALLOW_LOOPBACK_DESTINATIONS: "false" # these two are for the local stack
          TAMPERLINE_ECHO_URL: ""
      Events:
        Queue:
          Type: SQS
          Properties:
            Queue: !GetAtt NotifyQueue.Arn
            BatchSize: 1000
            MaximumBatchingWindowInSeconds: 1
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: {MaximumConcurrency: !If [Reserves, 4, 2]} # which leaves executions for the routes
        Sweep:
          Type: Schedule
          Properties:
            Schedule: rate(1 minute)
            Input: !If
              - HasHostName
              - !Sub '{"sweep": true, "api_url": "https://${ApiHostName}"}'
              - !Sub '{"sweep": true, "api_url": "${Api.ApiEndpoint}"}'
            DeadLetterConfig: {Arn: !GetAtt FailedInvocations.Arn}
        DomainDestinations: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/destinations"}}
        DomainDestination: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/destinations/{destination_id}"}}
        DomainRotate: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/destinations/{destination_id}/rotate"}}
        DomainTest: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/destinations/{destination_id}/test"}}
        PlatformDestinations: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/destinations"}}
        PlatformDestination: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/destinations/{destination_id}"}}
        PlatformRotate: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/destinations/{destination_id}/rotate"}}
        PlatformTest: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/platform/destinations/{destination_id}/test"}}
        Status: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/notification-status}}
        Canary: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/canaries/{id}"}}

  # The only function that downloads. Its role can neither decide on a violation nor write a verdict.
  SourcesFunction:
    Type: AWS::Serverless::Function
    DependsOn: Schema
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: sources.app.handler
      Role: !GetAtt SourcesFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref SourcesLogs}
      # Four for wake-ups, ten for the routes, and the rest for sweeps that overlap behind a slow source.
      ReservedConcurrentExecutions: !If [Reserves, 20, !Ref AWS::NoValue]
      Timeout: 330
      EphemeralStorage: {Size: 4608} # four packages at once, of 1 GiB at most
      RecursiveLoop: Allow # it and the relay wake each other
      VpcConfig:
        SecurityGroupIds: [!Ref SenderGroup] # a mirror, too, may listen on any port
      EventInvokeConfig:
        MaximumEventAgeInSeconds: 60
        MaximumRetryAttempts: 0
        DestinationConfig: {OnFailure: {Type: SQS, Destination: !GetAtt FailedInvocations.Arn}}
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref SourcesLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_CURSOR_SECRET: !Ref CursorKey
          TAMPERLINE_COMMIT_TOPIC: !Ref CommitTopic
          TAMPERLINE_STEP_UP_ACR: !Ref StepUpAcr
          TAMPERLINE_PROGRESS_BUCKET: !Ref ProgressBucket
          TAMPERLINE_PRIVATE_SOURCE_NETWORKS: !Ref PrivateSourceNetworks
          TAMPERLINE_ALLOW_LOOPBACK_SOURCES: "false" # for the local stack
      Events:
        Wake:
          Type: SQS
          Properties:
            Queue: !GetAtt FetchQueue.Arn
            BatchSize: 10
            ScalingConfig: {MaximumConcurrency: !If [Reserves, 4, 2]}
        Sweep:
          Type: Schedule
          Properties:
            Schedule: rate(1 minute)
            Input: '{"sweep": true}'
            DeadLetterConfig: {Arn: !GetAtt FailedInvocations.Arn}
        Sources: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/sources"}}
        Source: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/sources/{source_id}"}}

  MigrateFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile, cfn-lint: {config: {ignore_checks: [ES1007, ES4000]}}}
    Properties:
      Handler: migrate.app.handler
      Role: !GetAtt MigrateFunctionRole.Arn
      LoggingConfig: {LogGroup: !Ref MigrateLogs}
      Timeout: 900
      # CloudFormation calls asynchronously. A late or repeated attempt could run after it has given up.
      EventInvokeConfig: {MaximumEventAgeInSeconds: 60, MaximumRetryAttempts: 0}
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref DatabaseOwner
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_COMMIT_TOPIC: !Ref CommitTopic
      Events:
        KeepActive: {Type: Schedule, Properties: {Schedule: rate(1 day), Input: '{"keep_active": true}'}}

  Schema:
    Type: Custom::Schema
    # Deleting it does nothing. If it were asked, a function that cannot answer would block the database's rollback.
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    DependsOn: [ProxyTargets, DatabaseWriter, FunctionsToProxy, ReceiptSubscription, MigrateFunctionEventInvokeConfig]
    Properties:
      ServiceTimeout: 960
      ServiceToken: !GetAtt MigrateFunction.Arn
      Release: !Ref SharedLayer # changes with the migrations, and so runs them
      Database: !Ref Database # and with a restore
      # Named so that the way out is there for as long as the function must answer CloudFormation.
      Network: !If [MakesVpc, [!Ref PrivateRouteA, !Ref PrivateRouteB, !Ref PrivateRoutingA, !Ref PrivateRoutingB], []]
      WaitSeconds: 600
      Issuer: !If [MakesPool, !GetAtt UserPool.ProviderURL, !Ref OidcIssuer] # an identity is issuer and subject
      FirstAdmin: !Ref FirstAdmin
      UserPool: !If [MakesPool, !Ref UserPool, ""]
      AdminEmail: !Ref AdminEmail
      RequestsPerSecond: !Ref RequestsPerSecond
      RoleSecrets:
        ingest: !Ref IngestLogin
        heartbeat: !Ref HeartbeatLogin
        triage: !Ref TriageLogin
        audit: !Ref AuditLogin
        admin: !Ref AdminLogin
        outbox_relay: !Ref RelayLogin
        notify: !Ref NotifyLogin
        sources: !Ref SourcesLogin

  FailedInvocations:
    Type: AWS::SQS::Queue
    Metadata:
      cfn-lint: {config: {ignore_checks: [ES6000]}} # it is the last resort itself
    Properties:
      MessageRetentionPeriod: 345600
      SqsManagedSseEnabled: true

  FailedInvocationsPolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref FailedInvocations]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: events.amazonaws.com}
            Action: sqs:SendMessage
            Resource: !GetAtt FailedInvocations.Arn
            Condition: {ArnLike: {aws:SourceArn: !Sub "arn:${AWS::Partition}:events:${AWS::Region}:${AWS::AccountId}:rule/*"}}

  # The functions' roles. Those that SAM makes would reach every queue, log group and network interface of the account.
  # These have the logical ids that SAM would give, on which the audit bucket's policy and updates in place depend.

  NetworkInterfacesPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow # for Lambda itself, to join the VPC
            Action:
              - ec2:CreateNetworkInterface
              - ec2:DeleteNetworkInterface
              - ec2:DescribeNetworkInterfaces
              - ec2:DescribeSubnets
              - ec2:AssignPrivateIpAddresses
              - ec2:UnassignPrivateIpAddresses
            Resource: "*"
          - Effect: Deny # to a function's code
            Action: ec2:*
            Resource: "*"
            Condition: {ArnLike: {lambda:SourceFunctionArn: !Sub "arn:${AWS::Partition}:lambda:*:*:function:*"}}

  IngestFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: [!Ref IngestLogin, !Ref Pepper]}
              - {Effect: Allow, Action: sns:Publish, Resource: !Ref CommitTopic}
              - {Effect: Allow, Action: s3:ListBucket, Resource: !GetAtt DestinationBucket.Arn} # or no policy reads as denied
              - {Effect: Allow, Action: s3:GetObject, Resource: !Sub "${DestinationBucket.Arn}/policies/*"}
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt IngestLogs.Arn}

  HeartbeatFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref HeartbeatLogin}
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt HeartbeatLogs.Arn}

  TriageFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: secretsmanager:GetSecretValue
                Resource: [!Ref TriageLogin, !Ref Pepper, !Ref CursorKey]
              - {Effect: Allow, Action: sns:Publish, Resource: !Ref CommitTopic}
              - !If
                - UsesSpiceDb
                - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
                - !Ref AWS::NoValue
              - {Effect: Allow, Action: s3:ListBucket, Resource: !GetAtt DestinationBucket.Arn} # or no policy reads as denied
              - {Effect: Allow, Action: [s3:PutObject, s3:GetObject], Resource: !Sub "${DestinationBucket.Arn}/policies/*"}
              - {Effect: Allow, Action: events:DescribeEventBus, Resource: !GetAtt Bus.Arn}
              - Effect: Allow
                Action: events:PutEvents
                Resource: !GetAtt Bus.Arn
                Condition: {"ForAllValues:StringEquals": {events:detail-type: policy_narrowed}}
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt TriageLogs.Arn}

  AuditFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: secretsmanager:GetSecretValue
                Resource: [!Ref AuditLogin, !Ref Pepper, !Ref CursorKey]
              - {Effect: Allow, Action: [events:PutEvents, events:DescribeEventBus], Resource: !GetAtt Bus.Arn}
              - {Effect: Allow, Action: sns:Publish, Resource: !Ref CommitTopic}
              - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt ReceiptQueue.Arn}
              - {Effect: Allow, Action: [kms:Sign, kms:GetPublicKey], Resource: !GetAtt SigningKey.Arn}
              - {Effect: Allow, Action: s3:ListBucketVersions, Resource: !GetAtt AuditBucket.Arn}
              - {Effect: Allow, Action: [s3:PutObject, s3:GetObjectVersion], Resource: !Sub "${AuditBucket.Arn}/*"}
              - {Effect: Allow, Action: s3:ListBucket, Resource: !GetAtt ProgressBucket.Arn}
              - {Effect: Allow, Action: [s3:PutObject, s3:GetObject], Resource: !Sub "${ProgressBucket.Arn}/*"}
              - !If
                - UsesSpiceDb
                - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
                - !Ref AWS::NoValue
              - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt FailedInvocations.Arn}
              - Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: !GetAtt ReceiptQueue.Arn
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt AuditLogs.Arn}

  AdminFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: secretsmanager:GetSecretValue
                Resource: [!Ref AdminLogin, !Ref Pepper, !Ref CursorKey]
              - {Effect: Allow, Action: sns:Publish, Resource: !Ref CommitTopic}
              - !If
                - UsesSpiceDb
                - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
                - !Ref AWS::NoValue
              - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt FailedInvocations.Arn}
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt AdminLogs.Arn}

  ConsoleFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt ConsoleLogs.Arn}

  RelayFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: [!Ref RelayLogin, !Ref Pepper]}
              - {Effect: Allow, Action: sns:Publish, Resource: !Ref CommitTopic}
              - {Effect: Allow, Action: [events:PutEvents, events:DescribeEventBus], Resource: !GetAtt Bus.Arn}
              - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt FailedInvocations.Arn}
              - Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: !GetAtt WakeQueue.Arn
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt RelayLogs.Arn}

  NotifyFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: secretsmanager:GetSecretValue
                Resource: [!Ref NotifyLogin, !Ref Pepper, !Ref CursorKey]
              - {Effect: Allow, Action: sns:Publish, Resource: !Ref CommitTopic}
              - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt NotifyQueue.Arn}
              - {Effect: Allow, Action: s3:ListBucket, Resource: !GetAtt DestinationBucket.Arn}
              - {Effect: Allow, Action: [s3:PutObject, s3:GetObject], Resource: !Sub "${DestinationBucket.Arn}/*"}
              - {Effect: Deny, Action: s3:PutObject, Resource: !Sub "${DestinationBucket.Arn}/policies/*"}
              - !If
                - UsesSpiceDb
                - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
                - !Ref AWS::NoValue
              - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt FailedInvocations.Arn}
              - Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: !GetAtt NotifyQueue.Arn
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt NotifyLogs.Arn}

  SourcesFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: [!Ref SourcesLogin, !Ref Pepper]}
              - {Effect: Allow, Action: sns:Publish, Resource: !Ref CommitTopic}
              - {Effect: Allow, Action: s3:ListBucket, Resource: !GetAtt ProgressBucket.Arn}
              - {Effect: Allow, Action: [s3:PutObject, s3:GetObject], Resource: !Sub "${ProgressBucket.Arn}/sources/*"}
              - !If
                - UsesSpiceDb
                - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
                - !Ref AWS::NoValue
              - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt FailedInvocations.Arn}
              - Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: !GetAtt FetchQueue.Arn
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt SourcesLogs.Arn}

  MigrateFunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!Ref NetworkInterfacesPolicy]
      Policies:
        - PolicyName: calls
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: sns:Publish, Resource: !Ref CommitTopic}
              - Effect: Allow
                Action: secretsmanager:GetSecretValue
                Resource:
                  - !Ref DatabaseOwner
                  - !Ref Pepper
                  - !Ref IngestLogin
                  - !Ref HeartbeatLogin
                  - !Ref TriageLogin
                  - !Ref AuditLogin
                  - !Ref AdminLogin
                  - !Ref RelayLogin
                  - !Ref NotifyLogin
                  - !Ref SourcesLogin
                  - !Ref CursorKey
              - Effect: Allow
                Action:
                  - secretsmanager:DescribeSecret
                  - secretsmanager:PutSecretValue
                  - secretsmanager:UpdateSecretVersionStage
                Resource:
                  - !Ref IngestLogin
                  - !Ref HeartbeatLogin
                  - !Ref TriageLogin
                  - !Ref AuditLogin
                  - !Ref AdminLogin
                  - !Ref RelayLogin
                  - !Ref NotifyLogin
                  - !Ref SourcesLogin
                  - !Ref CursorKey
              - !If
                - UsesSpiceDb
                - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
                - !Ref AWS::NoValue
              - {Effect: Allow, Action: cloudformation:DescribeStacks, Resource: !Ref AWS::StackId}
              - !If
                - MakesPool
                - Effect: Allow
                  Action: [cognito-idp:AdminGetUser, cognito-idp:AdminCreateUser, cognito-idp:AdminDeleteUser]
                  Resource: !GetAtt UserPool.Arn
                - !Ref AWS::NoValue
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt MigrateLogs.Arn}

  # Signing in, for those who bring no issuer. The migrate function invites the first admin.

  UserPool:
    Type: AWS::Cognito::UserPool
    Condition: MakesPool
    DependsOn: NameClaimsPermission
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      UserPoolName: !Ref AWS::StackName
      UserPoolTier: ESSENTIALS # for managed login, and for claims in access tokens
      IssuerConfiguration: {Type: ORIGINAL} # the form that ProviderURL has
      UsernameAttributes: [email]
      UsernameConfiguration: {CaseSensitive: false}
      AutoVerifiedAttributes: [email]
      UserAttributeUpdateSettings: {AttributesRequireVerificationBeforeUpdate: [email]}
      AccountRecoverySetting: {RecoveryMechanisms: [{Name: verified_email, Priority: 1}]}
      MfaConfiguration: "ON"
      EnabledMfas: [SOFTWARE_TOKEN_MFA]
      Policies: {PasswordPolicy: {MinimumLength: 14, TemporaryPasswordValidityDays: 7}}
      AdminCreateUserConfig: {AllowAdminCreateUserOnly: true}
      LambdaConfig:
        PreTokenGenerationConfig: {LambdaArn: !GetAtt NameClaimsFunction.Arn, LambdaVersion: V2_0}

  UserPoolDomain:
    Type: AWS::Cognito::UserPoolDomain
    Condition: MakesPool
    Properties:
      UserPoolId: !Ref UserPool
      # It must be unique in the region, as the stack's own id is.
      Domain: !Sub ["tamperline-${Id}", {Id: !Select [2, !Split ["/", !Ref AWS::StackId]]}]
      ManagedLoginVersion: 2 # the classic pages ignore `prompt=login`

  UserPoolClient:
    Type: AWS::Cognito::UserPoolClient
    Condition: MakesPool
    DependsOn: UserPoolDomain # without it, the discovery document that the console remembers has no pages to name
    Properties:
      UserPoolId: !Ref UserPool
      GenerateSecret: false
      SupportedIdentityProviders: [COGNITO]
      AllowedOAuthFlowsUserPoolClient: true
      AllowedOAuthFlows: [code]
      AllowedOAuthScopes: [openid, email, profile]
      ExplicitAuthFlows: [ALLOW_USER_SRP_AUTH, ALLOW_REFRESH_TOKEN_AUTH]
      WriteAttributes: [locale] # none at all would mean every one, also the name and the address that histories show
      PreventUserExistenceErrors: ENABLED
      AuthSessionValidity: 15 # minutes, for setting up the second factor
      AccessTokenValidity: 15
      RefreshTokenValidity: 12
      TokenValidityUnits: {AccessToken: minutes, RefreshToken: hours}
      CallbackURLs:
        - !Sub ${Api.ApiEndpoint}/console
        - !If [HasHostName, !Sub "https://${ApiHostName}/console", !Ref AWS::NoValue]
        - http://localhost:8517/callback # these three are for `tamperline login`
        - http://localhost:8518/callback
        - http://localhost:8519/callback
      LogoutURLs:
        - !Sub ${Api.ApiEndpoint}/console
        - !If [HasHostName, !Sub "https://${ApiHostName}/console", !Ref AWS::NoValue]

  LoginStyle: # without one, managed login shows no page
    Type: AWS::Cognito::ManagedLoginBranding
    Condition: MakesPool
    Properties:
      UserPoolId: !Ref UserPool
      ClientId: !Ref UserPoolClient
      UseCognitoProvidedValues: true

  # Cognito's access tokens name nobody, so people would show only as ids. This is no SAM function, because those all
  # get the pool's address as a variable.
  NameClaimsFunction:
    Type: AWS::Lambda::Function
    Condition: MakesPool
    Properties:
      Runtime: python3.13
      Handler: index.handler
      Role: !GetAtt NameClaimsRole.Arn
      MemorySize: 128
      Timeout: 5
      LoggingConfig: {LogGroup: !Ref NameClaimsLogs}
      Code:
        ZipFile: |
          def handler(event, context):
              known = event["request"]["userAttributes"]
              claims = {name: known[name] for name in ("name", "email", "email_verified") if name in known}
              event["response"] = {"claimsAndScopeOverrideDetails": {"accessTokenGeneration": {"claimsToAddOrOverride": claims}}}
              return event

  NameClaimsRole:
    Type: AWS::IAM::Role
    Condition: MakesPool
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      Policies:
        - PolicyName: logs
          PolicyDocument:
            Version: "2012-10-17"
            Statement: [{Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt NameClaimsLogs.Arn}]

  NameClaimsPermission:
    Type: AWS::Lambda::Permission
    Condition: MakesPool
    Properties:
      FunctionName: !Ref NameClaimsFunction
      Action: lambda:InvokeFunction
      Principal: cognito-idp.amazonaws.com
      SourceAccount: !Ref AWS::AccountId

  # Commits. Each writer says what it wrote, in one message that wakes the relay and reaches the audit function.

  CommitTopic:
    Type: AWS::SNS::Topic

  # A queue, since among asynchronous invocations a flood of wake-ups could keep the sweep waiting until it expired.
  WakeSubscription:
    Type: AWS::SNS::Subscription
    DependsOn: WakeQueuePolicy
    Metadata:
      cfn-lint: {config: {ignore_checks: [ES7000]}} # as for its queue
    Properties:
      TopicArn: !Ref CommitTopic
      Protocol: sqs
      Endpoint: !GetAtt WakeQueue.Arn
      RawMessageDelivery: true
      FilterPolicy: {wake: [relay]}

  WakeQueue:
    Type: AWS::SQS::Queue
    Metadata:
      cfn-lint: {config: {ignore_checks: [ES6000]}} # the next wake-up, or the sweep, finds the rows of a lost one
    Properties:
      VisibilityTimeout: 70
      MessageRetentionPeriod: 60
      SqsManagedSseEnabled: true

  WakeQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref WakeQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: sns.amazonaws.com}
            Action: sqs:SendMessage
            Resource: !GetAtt WakeQueue.Arn
            Condition: {ArnEquals: {aws:SourceArn: !Ref CommitTopic}}

  FetchSubscription:
    Type: AWS::SNS::Subscription
    DependsOn: FetchQueuePolicy
    Metadata:
      cfn-lint: {config: {ignore_checks: [ES7000]}} # as for its queue
    Properties:
      TopicArn: !Ref CommitTopic
      Protocol: sqs
      Endpoint: !GetAtt FetchQueue.Arn
      RawMessageDelivery: true
      FilterPolicy: {fetch: [packages]}

  FetchQueue:
    Type: AWS::SQS::Queue
    Metadata:
      cfn-lint: {config: {ignore_checks: [ES6000]}} # the next wake-up, or the sweep, finds the rows of a lost one
    Properties:
      VisibilityTimeout: 340
      MessageRetentionPeriod: 60
      SqsManagedSseEnabled: true

  FetchQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref FetchQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: sns.amazonaws.com}
            Action: sqs:SendMessage
            Resource: !GetAtt FetchQueue.Arn
            Condition: {ArnEquals: {aws:SourceArn: !Ref CommitTopic}}

  ReceiptSubscription:
    Type: AWS::SNS::Subscription
    DependsOn: ReceiptQueuePolicy
    Metadata:
      cfn-lint: {config: {ignore_checks: [ES7000]}} # the audit function's schedule notices what never arrives
    Properties:
      TopicArn: !Ref CommitTopic
      Protocol: sqs
      Endpoint: !GetAtt ReceiptQueue.Arn
      RawMessageDelivery: true

  ReceiptQueue:
    Type: AWS::SQS::Queue
    Properties:
      VisibilityTimeout: 250
      MessageRetentionPeriod: 345600
      SqsManagedSseEnabled: true
      RedrivePolicy: {deadLetterTargetArn: !GetAtt FailedInvocations.Arn, maxReceiveCount: 100}

  ReceiptQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref ReceiptQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: sns.amazonaws.com}
            Action: sqs:SendMessage
            Resource: !GetAtt ReceiptQueue.Arn
            Condition: {ArnEquals: {aws:SourceArn: !Ref CommitTopic}}

  # Events

  Bus:
    Type: AWS::Events::EventBus
    Properties:
      Name: !Ref AWS::StackName

  BusArchive:
    Type: AWS::Events::Archive
    Properties:
      SourceArn: !GetAtt Bus.Arn
      RetentionDays: 90

  AlertTopic:
    Type: AWS::SNS::Topic
    Condition: MailsAlerts
    Properties:
      Subscription: [{Protocol: email, Endpoint: !Ref AlertEmail}]

  AlertTopicPolicy:
    Type: AWS::SNS::TopicPolicy
    Condition: MailsAlerts
    Properties:
      Topics: [!Ref AlertTopic]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Principal: {Service: events.amazonaws.com}, Action: sns:Publish, Resource: !Ref AlertTopic}

  AlertRule:
    Type: AWS::Events::Rule
    Condition: MailsAlerts
    Metadata:
      cfn-lint: {config: {ignore_checks: [ES4000]}} # the bus's archive can replay it
    Properties:
      EventBusName: !Ref Bus
      EventPattern:
        source: [tamperline]
        detail-type: [integrity_alert, node_silent, node_overdue, node_succeeded, node_reappeared, node_deleted, node_deletion_begun, policy_narrowed, audit_chain_divergence, audit_chain_sound, audit_chain_restored]
        detail: {canary: [{exists: false}]} # not the report of `tamperline doctor`
      Targets: [{Id: mail, Arn: !Ref AlertTopic}]

  # Notifications

  NotifyRule:
    Type: AWS::Events::Rule
    Properties:
      EventBusName: !Ref Bus
      EventPattern: {source: [tamperline]}
      Targets: [{Id: notify, Arn: !GetAtt NotifyQueue.Arn, DeadLetterConfig: {Arn: !GetAtt NotifyDeadLetters.Arn}}]

  NotifyQueue:
    Type: AWS::SQS::Queue
    Properties:
      VisibilityTimeout: 90
      MessageRetentionPeriod: 345600
      SqsManagedSseEnabled: true
      # For a day, since some news of a chain comes only once.
      RedrivePolicy: {deadLetterTargetArn: !GetAtt NotifyDeadLetters.Arn, maxReceiveCount: 1000}

  NotifyDeadLetters:
    Type: AWS::SQS::Queue
    Metadata:
      cfn-lint: {config: {ignore_checks: [ES6000]}} # it is the last resort itself
    Properties:
      MessageRetentionPeriod: 1209600
      SqsManagedSseEnabled: true

  NotifyQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref NotifyQueue, !Ref NotifyDeadLetters]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: events.amazonaws.com}
            Action: sqs:SendMessage
            Resource: "*" # in a queue's own policy, that queue
            Condition: {ArnEquals: {aws:SourceArn: !GetAtt NotifyRule.Arn}}

  # Not in the database, whose owner could otherwise remove the destination that would tell of their tampering,
  # or change a policy.
  DestinationBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
      VersioningConfiguration: {Status: Enabled} # so that a damaged or deleted object can be put back
      LifecycleConfiguration:
        Rules:
          - {Id: told, Prefix: told/, ExpirationInDays: 7, Status: Enabled}
          - {Id: versions, NoncurrentVersionExpiration: {NoncurrentDays: 30}, Status: Enabled}

  DestinationBucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref DestinationBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt DestinationBucket.Arn, !Sub "${DestinationBucket.Arn}/*"]
            Condition: {Bool: {aws:SecureTransport: "false"}}

  # Proof

  SigningKey:
    Type: AWS::KMS::Key
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: Signs the checkpoints of the audit chains.
      KeySpec: ECC_NIST_P256
      KeyUsage: SIGN_VERIFY

  AuditBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
      VersioningConfiguration: {Status: Enabled}
      ObjectLockEnabled: true
      ObjectLockConfiguration:
        ObjectLockEnabled: Enabled
        Rule: {DefaultRetention: {Mode: COMPLIANCE, Days: !Ref AuditRetentionDays}}

  AuditBucketPolicy:
    Type: AWS::S3::BucketPolicy
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      Bucket: !Ref AuditBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt AuditBucket.Arn, !Sub "${AuditBucket.Arn}/*"]
            Condition: {Bool: {aws:SecureTransport: "false"}}
          # The lock protects versions. This keeps delete markers from hiding them.
          - Effect: Deny
            Principal: "*"
            Action: [s3:DeleteObject, s3:DeleteObjectVersion]
            Resource: !Sub "${AuditBucket.Arn}/*"
          - Effect: Deny
            Principal: "*"
            Action: s3:PutObject
            Resource: !Sub "${AuditBucket.Arn}/*"
            Condition: {ArnNotEquals: {aws:PrincipalArn: !GetAtt AuditFunctionRole.Arn}}

  ProgressBucket:
    Type: AWS::S3::Bucket
    # Retained only because CloudFormation cannot delete a bucket that holds objects.
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}

  ProgressBucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref ProgressBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt ProgressBucket.Arn, !Sub "${ProgressBucket.Arn}/*"]
            Condition: {Bool: {aws:SecureTransport: "false"}}

  # Secrets

  Pepper:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: Behind every pseudonym on the audit chains. Never rotate or delete it.
      GenerateSecretString: {PasswordLength: 64, ExcludePunctuation: true}

  CursorKey:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString: {PasswordLength: 64, ExcludePunctuation: true}

  DatabaseOwner:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_owner"}'
        GenerateStringKey: password
        ExcludePunctuation: true

  IngestLogin:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_ingest"}'
        GenerateStringKey: password
        ExcludePunctuation: true

  HeartbeatLogin:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_heartbeat"}'
        GenerateStringKey: password
        ExcludePunctuation: true

  TriageLogin:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_triage"}'
        GenerateStringKey: password
        ExcludePunctuation: true

  AuditLogin:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_audit"}'
        GenerateStringKey: password
        ExcludePunctuation: true

  AdminLogin:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_admin"}'
        GenerateStringKey: password
        ExcludePunctuation: true

  RelayLogin:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_relay"}'
        GenerateStringKey: password
        ExcludePunctuation: true

  NotifyLogin:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_notify"}'
        GenerateStringKey: password
        ExcludePunctuation: true

  SourcesLogin:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_sources"}'
        GenerateStringKey: password
        ExcludePunctuation: true

  # None rotates at once: nine rotations would take most of a new account's quota, in the stack's first minute.
  RotationPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref MigrateFunction
      Action: lambda:InvokeFunction
      Principal: secretsmanager.amazonaws.com
      SourceAccount: !Ref AWS::AccountId

  IngestLoginRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Schema, RotationPermission]
    Properties:
      SecretId: !Ref IngestLogin
      RotationLambdaARN: !GetAtt MigrateFunction.Arn
      RotationRules: {AutomaticallyAfterDays: 30}
      RotateImmediatelyOnUpdate: false

  HeartbeatLoginRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Schema, RotationPermission]
    Properties:
      SecretId: !Ref HeartbeatLogin
      RotationLambdaARN: !GetAtt MigrateFunction.Arn
      RotationRules: {AutomaticallyAfterDays: 30}
      RotateImmediatelyOnUpdate: false

  TriageLoginRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Schema, RotationPermission]
    Properties:
      SecretId: !Ref TriageLogin
      RotationLambdaARN: !GetAtt MigrateFunction.Arn
      RotationRules: {AutomaticallyAfterDays: 30}
      RotateImmediatelyOnUpdate: false

  AuditLoginRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Schema, RotationPermission]
    Properties:
      SecretId: !Ref AuditLogin
      RotationLambdaARN: !GetAtt MigrateFunction.Arn
      RotationRules: {AutomaticallyAfterDays: 30}
      RotateImmediatelyOnUpdate: false

  AdminLoginRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Schema, RotationPermission]
    Properties:
      SecretId: !Ref AdminLogin
      RotationLambdaARN: !GetAtt MigrateFunction.Arn
      RotationRules: {AutomaticallyAfterDays: 30}
      RotateImmediatelyOnUpdate: false

  RelayLoginRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Schema, RotationPermission]
    Properties:
      SecretId: !Ref RelayLogin
      RotationLambdaARN: !GetAtt MigrateFunction.Arn
      RotationRules: {AutomaticallyAfterDays: 30}
      RotateImmediatelyOnUpdate: false

  NotifyLoginRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Schema, RotationPermission]
    Properties:
      SecretId: !Ref NotifyLogin
      RotationLambdaARN: !GetAtt MigrateFunction.Arn
      RotationRules: {AutomaticallyAfterDays: 30}
      RotateImmediatelyOnUpdate: false

  SourcesLoginRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Schema, RotationPermission]
    Properties:
      SecretId: !Ref SourcesLogin
      RotationLambdaARN: !GetAtt MigrateFunction.Arn
      RotationRules: {AutomaticallyAfterDays: 30}
      RotateImmediatelyOnUpdate: false

  CursorKeyRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Schema, RotationPermission]
    Properties:
      SecretId: !Ref CursorKey
      RotationLambdaARN: !GetAtt MigrateFunction.Arn
      RotationRules: {AutomaticallyAfterDays: 30}
      RotateImmediatelyOnUpdate: false

  # The database. It outlives the stack, and so does all that it stands on, unless the stack never stood.

  Database:
    Type: AWS::RDS::DBCluster
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Engine: aurora-postgresql
      EngineVersion: !If [IsRestored, !Ref AWS::NoValue, !Ref EngineVersion] # a snapshot may be newer
      Port: 5432
      SnapshotIdentifier: !If [IsRestored, !Ref DatabaseSnapshot, !Ref AWS::NoValue]
      DatabaseName: !If [IsRestored, !Ref AWS::NoValue, tamperline]
      MasterUsername: !If [IsRestored, !Ref AWS::NoValue, tamperline_owner]
      MasterUserPassword: !If
        - IsRestored
        - !Ref AWS::NoValue
        - !Sub "{{resolve:secretsmanager:${DatabaseOwner}:SecretString:password}}"
      StorageEncrypted: !If [IsRestored, !Ref AWS::NoValue, true] # a snapshot brings its own
      KmsKeyId: !GetAtt DatabaseKey.Arn
      DeletionProtection: !Ref DatabaseDeletionProtection
      BackupRetentionPeriod: 35
      CopyTagsToSnapshot: true
      ServerlessV2ScalingConfiguration: {MinCapacity: 1, MaxCapacity: !Ref MaxCapacity}
      DBClusterParameterGroupName: !Ref DatabaseParameters
      DBSubnetGroupName: !Ref DatabaseSubnets
      VpcSecurityGroupIds: [!Ref DatabaseGroup]

  DatabaseKey:
    Type: AWS::KMS::Key
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: Encrypts the database. Snapshots under the default key could not be shared with a backup account.
      EnableKeyRotation: true

  DatabaseWriter:
    Type: AWS::RDS::DBInstance
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Engine: aurora-postgresql
      DBClusterIdentifier: !Ref Database
      DBInstanceClass: db.serverless
      PubliclyAccessible: false

  DatabaseStandby:
    Type: AWS::RDS::DBInstance
    Condition: IsMultiAz
    DependsOn: DatabaseWriter
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      Engine: aurora-postgresql
      DBClusterIdentifier: !Ref Database
      DBInstanceClass: db.serverless
      PubliclyAccessible: false

  DatabaseParameters:
    Type: AWS::RDS::DBClusterParameterGroup
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: tamperline
      Family: aurora-postgresql16
      Parameters:
        rds.force_ssl: "1"
        # Failed statements and their details quote identities and addresses.
        log_error_verbosity: terse
        log_min_error_statement: panic

  DatabaseSubnets:
    Type: AWS::RDS::DBSubnetGroup
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      DBSubnetGroupDescription: tamperline
      SubnetIds: !If [MakesVpc, [!Ref PrivateSubnetA, !Ref PrivateSubnetB], !Split [",", !Ref SubnetIds]]

  Proxy:
    Type: AWS::RDS::DBProxy
    DependsOn: Database # in an account new to RDS, that creates the service-linked role
    Properties:
      DBProxyName: !Ref AWS::StackName
      EngineFamily: POSTGRESQL
      RequireTLS: true
      RoleArn: !GetAtt ProxyRole.Arn
      VpcSubnetIds: !If [MakesVpc, [!Ref PrivateSubnetA, !Ref PrivateSubnetB], !Split [",", !Ref SubnetIds]]
      VpcSecurityGroupIds: [!Ref ProxyGroup]
      Auth:
        - {AuthScheme: SECRETS, ClientPasswordAuthType: POSTGRES_SCRAM_SHA_256, SecretArn: !Ref DatabaseOwner}
        - {AuthScheme: SECRETS, ClientPasswordAuthType: POSTGRES_SCRAM_SHA_256, SecretArn: !Ref IngestLogin}
        - {AuthScheme: SECRETS, ClientPasswordAuthType: POSTGRES_SCRAM_SHA_256, SecretArn: !Ref HeartbeatLogin}
        - {AuthScheme: SECRETS, ClientPasswordAuthType: POSTGRES_SCRAM_SHA_256, SecretArn: !Ref TriageLogin}
        - {AuthScheme: SECRETS, ClientPasswordAuthType: POSTGRES_SCRAM_SHA_256, SecretArn: !Ref AuditLogin}
        - {AuthScheme: SECRETS, ClientPasswordAuthType: POSTGRES_SCRAM_SHA_256, SecretArn: !Ref AdminLogin}
        - {AuthScheme: SECRETS, ClientPasswordAuthType: POSTGRES_SCRAM_SHA_256, SecretArn: !Ref RelayLogin}
        - {AuthScheme: SECRETS, ClientPasswordAuthType: POSTGRES_SCRAM_SHA_256, SecretArn: !Ref NotifyLogin}
        - {AuthScheme: SECRETS, ClientPasswordAuthType: POSTGRES_SCRAM_SHA_256, SecretArn: !Ref SourcesLogin}

  ProxyTargets:
    Type: AWS::RDS::DBProxyTargetGroup
    DependsOn: [DatabaseWriter, ProxyToDatabase]
    Properties:
      DBProxyName: !Ref Proxy
      TargetGroupName: default
      DBClusterIdentifiers: [!Ref Database]
      ConnectionPoolConfigurationInfo: {ConnectionBorrowTimeout: 5, MaxConnectionsPercent: 90}

  ProxyRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: rds.amazonaws.com}, Action: sts:AssumeRole}]
      Policies:
        - PolicyName: logins
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: secretsmanager:GetSecretValue
                Resource:
                  - !Ref DatabaseOwner
                  - !Ref IngestLogin
                  - !Ref HeartbeatLogin
                  - !Ref TriageLogin
                  - !Ref AuditLogin
                  - !Ref AdminLogin
                  - !Ref RelayLogin
                  - !Ref NotifyLogin
                  - !Ref SourcesLogin

  # The network: functions reach the proxy and HTTPS, the proxy reaches the database, and nothing reaches in.

  FunctionGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: tamperline functions
      VpcId: !If [MakesVpc, !Ref Vpc, !Ref VpcId]
      SecurityGroupEgress:
        # A range, so that SpiceDB's rule is never its twin: CloudFormation keeps one of two, and deletes it with either.
        - {Description: AWS and the issuer, IpProtocol: tcp, FromPort: 443, ToPort: 444, CidrIp: 0.0.0.0/0}
        - !If
          - UsesSpiceDb
          - Description: SpiceDB
            IpProtocol: tcp
            FromPort: !Select [1, !Split [":", !Sub "${SpiceDbEndpoint}:0"]]
            ToPort: !Select [1, !Split [":", !Sub "${SpiceDbEndpoint}:0"]]
            CidrIp: 0.0.0.0/0
          - !Ref AWS::NoValue

  SenderGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: tamperline notify
      VpcId: !If [MakesVpc, !Ref Vpc, !Ref VpcId]
      SecurityGroupEgress: # a SIEM may listen on any port; the function itself refuses private addresses
        - {Description: Destinations, IpProtocol: tcp, FromPort: 1, ToPort: 65535, CidrIp: 0.0.0.0/0}

  ProxyGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: tamperline proxy
      VpcId: !If [MakesVpc, !Ref Vpc, !Ref VpcId]
      SecurityGroupIngress: [{IpProtocol: tcp, FromPort: 5432, ToPort: 5432, SourceSecurityGroupId: !Ref FunctionGroup}]

  DatabaseGroup:
    Type: AWS::EC2::SecurityGroup
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      GroupDescription: tamperline database
      VpcId: !If [MakesVpc, !Ref Vpc, !Ref VpcId]

  FunctionsToProxy:
    Type: AWS::EC2::SecurityGroupEgress
    Properties:
      GroupId: !Ref FunctionGroup
      DestinationSecurityGroupId: !Ref ProxyGroup
      IpProtocol: tcp
      FromPort: 5432
      ToPort: 5432

  ProxyToDatabase:
    Type: AWS::EC2::SecurityGroupIngress
    Properties:
      GroupId: !Ref DatabaseGroup
      SourceSecurityGroupId: !Ref ProxyGroup
      IpProtocol: tcp
      FromPort: 5432
      ToPort: 5432

  Vpc:
    Type: AWS::EC2::VPC
    Condition: MakesVpc
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      CidrBlock: 10.84.0.0/16
      EnableDnsHostnames: true
      EnableDnsSupport: true

  InternetGateway:
    Type: AWS::EC2::InternetGateway
    Condition: MakesVpc

  InternetAttachment:
    Type: AWS::EC2::VPCGatewayAttachment
    Condition: MakesVpc
    Properties:
      VpcId: !Ref Vpc
      InternetGatewayId: !Ref InternetGateway

  PublicRoutes:
    Type: AWS::EC2::RouteTable
    Condition: MakesVpc
    Properties:
      VpcId: !Ref Vpc

  PublicRoute:
    Type: AWS::EC2::Route
    Condition: MakesVpc
    DependsOn: InternetAttachment
    Properties:
      RouteTableId: !Ref PublicRoutes
      DestinationCidrBlock: 0.0.0.0/0
      GatewayId: !Ref InternetGateway

  PublicSubnetA:
    Type: AWS::EC2::Subnet
    Condition: MakesVpc
    Properties:
      VpcId: !Ref Vpc
      CidrBlock: 10.84.0.0/24
      AvailabilityZone: !Select [0, !GetAZs ""]

  PublicRoutingA:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Condition: MakesVpc
    Properties:
      SubnetId: !Ref PublicSubnetA
      RouteTableId: !Ref PublicRoutes

  NatAddressA:
    Type: AWS::EC2::EIP
    Condition: MakesVpc
    DependsOn: InternetAttachment
    Properties:
      Domain: vpc

  NatA:
    Type: AWS::EC2::NatGateway
    Condition: MakesVpc
    DependsOn: [PublicRoute, PublicRoutingA]
    Properties:
      AllocationId: !GetAtt NatAddressA.AllocationId
      SubnetId: !Ref PublicSubnetA

  PrivateSubnetA:
    Type: AWS::EC2::Subnet
    Condition: MakesVpc
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      VpcId: !Ref Vpc
      CidrBlock: 10.84.16.0/20
      AvailabilityZone: !Select [0, !GetAZs ""]

  PrivateRoutesA:
    Type: AWS::EC2::RouteTable
    Condition: MakesVpc
    Properties:
      VpcId: !Ref Vpc

  PrivateRouteA:
    Type: AWS::EC2::Route
    Condition: MakesVpc
    Properties:
      RouteTableId: !Ref PrivateRoutesA
      DestinationCidrBlock: 0.0.0.0/0
      NatGatewayId: !Ref NatA

  PrivateRoutingA:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Condition: MakesVpc
    Properties:
      SubnetId: !Ref PrivateSubnetA
      RouteTableId: !Ref PrivateRoutesA

  PublicSubnetB:
    Type: AWS::EC2::Subnet
    Condition: MakesSecondNat
    Properties:
      VpcId: !Ref Vpc
      CidrBlock: 10.84.1.0/24
      AvailabilityZone: !Select [1, !GetAZs ""]

  PublicRoutingB:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Condition: MakesSecondNat
    Properties:
      SubnetId: !Ref PublicSubnetB
      RouteTableId: !Ref PublicRoutes

  NatAddressB:
    Type: AWS::EC2::EIP
    Condition: MakesSecondNat
    DependsOn: InternetAttachment
    Properties:
      Domain: vpc

  NatB:
    Type: AWS::EC2::NatGateway
    Condition: MakesSecondNat
    DependsOn: [PublicRoute, PublicRoutingB]
    Properties:
      AllocationId: !GetAtt NatAddressB.AllocationId
      SubnetId: !Ref PublicSubnetB

  PrivateSubnetB:
    Type: AWS::EC2::Subnet
    Condition: MakesVpc
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      VpcId: !Ref Vpc
      CidrBlock: 10.84.32.0/20
      AvailabilityZone: !Select [1, !GetAZs ""]

  PrivateRoutesB:
    Type: AWS::EC2::RouteTable
    Condition: MakesVpc
    Properties:
      VpcId: !Ref Vpc

  PrivateRouteB:
    Type: AWS::EC2::Route
    Condition: MakesVpc
    Properties:
      RouteTableId: !Ref PrivateRoutesB
      DestinationCidrBlock: 0.0.0.0/0
      NatGatewayId: !If [MakesSecondNat, !Ref NatB, !Ref NatA]

  PrivateRoutingB:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Condition: MakesVpc
    Properties:
      SubnetId: !Ref PrivateSubnetB
      RouteTableId: !Ref PrivateRoutesB

  S3Endpoint:
    Type: AWS::EC2::VPCEndpoint
    Condition: MakesVpc
    Properties:
      VpcId: !Ref Vpc
      ServiceName: !Sub com.amazonaws.${AWS::Region}.s3
      RouteTableIds: [!Ref PrivateRoutesA, !Ref PrivateRoutesB]

  # Logs and alarms. docs/reference/alarms.md says what to do for each.

  ApiLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/vendedlogs/${AWS::StackName}/api
      RetentionInDays: !Ref LogRetentionDays

  IngestLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/ingest
      RetentionInDays: !Ref LogRetentionDays

  HeartbeatLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/heartbeat
      RetentionInDays: !Ref LogRetentionDays

  TriageLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/triage
      RetentionInDays: !Ref LogRetentionDays

  AuditLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/audit
      RetentionInDays: !Ref LogRetentionDays

  AdminLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/admin
      RetentionInDays: !Ref LogRetentionDays

  ConsoleLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/console
      RetentionInDays: !Ref LogRetentionDays

  RelayLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/outbox_relay
      RetentionInDays: !Ref LogRetentionDays

  NotifyLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/notify
      RetentionInDays: !Ref LogRetentionDays

  SourcesLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/sources
      RetentionInDays: !Ref LogRetentionDays

  NameClaimsLogs:
    Type: AWS::Logs::LogGroup
    Condition: MakesPool
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/name_claims
      RetentionInDays: !Ref LogRetentionDays

  MigrateLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Retain # it tells why a first deployment failed
    UpdateReplacePolicy: Retain
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}/migrate
      RetentionInDays: !Ref LogRetentionDays

  AlarmTopic:
    Type: AWS::SNS::Topic
    Properties:
      Subscription: !If
        - MailsAlarms
        - [{Protocol: email, Endpoint: !If [HasAlarmEmail, !Ref AlarmEmail, !Ref AdminEmail]}]
        - !Ref AWS::NoValue

  OutboxAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Alerts or inventories have waited for over five minutes, or the relay is not running.
      Namespace: !Ref AWS::StackName
      MetricName: OutboxOldestPendingAge
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 300
      TreatMissingData: breaching
      AlarmActions: [!Ref AlarmTopic]

  ParkedEventsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: An event could not be published and waits for a replay.
      Namespace: !Ref AWS::StackName
      MetricName: OutboxParked
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  ProtectionLagAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: New entries are not being protected within a minute.
      Namespace: !Ref AWS::StackName
      MetricName: ProtectionLags
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  RefusedReportsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A node's reports are being refused.
      Namespace: !Ref AWS::StackName
      MetricName: ReportsRefused
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  RevokedKeyAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Someone reports with a revoked or replaced node key.
      Namespace: !Ref AWS::StackName
      MetricName: RevokedKeyUses
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  AuditWritesLostAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A read or a refusal is missing from a chain.
      Namespace: !Ref AWS::StackName
      MetricName: AuditWritesLost
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  DivergenceAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A chain or its evidence was tampered with, or the database was restored.
      Namespace: !Ref AWS::StackName
      MetricName: ChainDivergences
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  RestoreAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Someone declared that a chain's checkpoints no longer bind.
      Namespace: !Ref AWS::StackName
      MetricName: ChainRestores
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  VerificationStoppedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The chains have not been verified for twenty minutes.
      Namespace: !Ref AWS::StackName
      MetricName: VerificationRuns
      Statistic: Sum
      Period: 600
      EvaluationPeriods: 2
      ComparisonOperator: LessThanThreshold
      Threshold: 1
      TreatMissingData: breaching
      AlarmActions: [!Ref AlarmTopic]

  VerificationFailedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A chain could not be checked.
      Namespace: !Ref AWS::StackName
      MetricName: VerificationFailures
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  FleetWatchStoppedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: For fifteen minutes, a node could have fallen silent unnoticed.
      Namespace: !Ref AWS::StackName
      MetricName: FleetWatched
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 3
      ComparisonOperator: LessThanThreshold
      Threshold: 1
      TreatMissingData: breaching
      AlarmActions: [!Ref AlarmTopic]

  NotifyFailingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Findings are not being announced or cleared, or the notify function is not running.
      Namespace: !Ref AWS::StackName
      MetricName: NotifyFailures
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: breaching
      AlarmActions: [!Ref AlarmTopic]

  MessagesWaitingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A destination has not taken a message for fifteen minutes.
      Namespace: !Ref AWS::StackName
      MetricName: OldestMessageAge
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 900
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  MessagesLostAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A destination took a message only without its paths and names.
      Namespace: !Ref AWS::StackName
      MetricName: MessagesLost
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  NotifyDeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: An event could not be handled by the notify function.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt NotifyDeadLetters.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  GrantsPendingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A change of grants has not reached SpiceDB.
      Namespace: !Ref AWS::StackName
      MetricName: GrantsPending
      Statistic: Minimum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  ServerErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The API answers with 5xx.
      Namespace: AWS/ApiGateway
      MetricName: 5xx
      Dimensions: [{Name: ApiId, Value: !Ref Api}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 4
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  RotationFailedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A secret could not be rotated.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref MigrateFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  Dashboard:
    Type: AWS::CloudWatch::Dashboard
    Properties:
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "metric", "width": 8, "properties": {
            "title": "Reports", "region": "${AWS::Region}", "stat": "Sum", "period": 300, "metrics": [
              ["${AWS::StackName}", "ReportsAccepted"],
              ["${AWS::StackName}", "ReportsRefused"],
              ["${AWS::StackName}", "EventsPublished"]]}},
          {"type": "metric", "width": 8, "properties": {
            "title": "Outbox", "region": "${AWS::Region}", "stat": "Maximum", "period": 300, "metrics": [
              ["${AWS::StackName}", "OutboxPending"],
              ["${AWS::StackName}", "OutboxParked"],
              ["${AWS::StackName}", "OutboxOldestPendingAge"]]}},
          {"type": "metric", "width": 8, "properties": {
            "title": "Chains", "region": "${AWS::Region}", "stat": "Sum", "period": 300, "metrics": [
              ["${AWS::StackName}", "VerificationRuns"],
              ["${AWS::StackName}", "ChainDivergences"],
              ["${AWS::StackName}", "AuditWritesLost"]]}},
          {"type": "metric", "width": 8, "properties": {
            "title": "Requests", "region": "${AWS::Region}", "stat": "Sum", "period": 300, "metrics": [
              ["AWS/ApiGateway", "Count", "ApiId", "${Api}"],
              ["AWS/ApiGateway", "4xx", "ApiId", "${Api}"],
              ["AWS/ApiGateway", "5xx", "ApiId", "${Api}"]]}},
          {"type": "metric", "width": 8, "properties": {
            "title": "Latency, p99", "region": "${AWS::Region}", "stat": "p99", "period": 300, "metrics": [
              ["AWS/ApiGateway", "Latency", "ApiId", "${Api}"]]}},
          {"type": "metric", "width": 8, "properties": {
            "title": "Database capacity", "region": "${AWS::Region}", "stat": "Maximum", "period": 300, "metrics": [
              ["AWS/RDS", "ServerlessDatabaseCapacity", "DBClusterIdentifier", "${Database}"]]}}
        ]}

Outputs:
  Url:
    Value: !If [HasHostName, !Sub "https://${ApiHostName}", !GetAtt Api.ApiEndpoint]
  ConsoleUrl:
    Description: Also the redirect URI to register with an issuer of your own.
    Value: !If [HasHostName, !Sub "https://${ApiHostName}/console", !Sub "${Api.ApiEndpoint}/console"]
  ApiHostTarget:
    Condition: HasHostName
    Description: Without ApiHostedZoneId, point a CNAME record for ApiHostName at this.
    Value: !GetAtt ApiHost.RegionalDomainName
  UserPoolId:
    Condition: MakesPool
    Value: !Ref UserPool
  BusName:
    Value: !Ref Bus
  AlarmTopicArn:
    Value: !Ref AlarmTopic
  SigningKeyArn:
    Value: !GetAtt SigningKey.Arn
  AuditBucketName:
    Value: !Ref AuditBucket
  PepperArn:
    Value: !Ref Pepper
  DatabaseHost:
    Value: !GetAtt Proxy.Endpoint
  DatabaseOwnerArn:
    Value: !Ref DatabaseOwner
  DatabaseClientGroup:
    Description: The security group from which the database can be reached.
    Value: !Ref FunctionGroup
  DatabaseClientSubnet:
    Value: !If [MakesVpc, !Ref PrivateSubnetA, !Select [0, !Split [",", !Ref SubnetIds]]]
