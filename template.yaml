AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: tamperline - integrity reports kept as evidence, alerted on once and audited on hash chains

# The local stack reads its functions, routes, schedules and settings from this file.
#
# Each path is routed for ANY method, because an HTTP API answers a wrong method with a bare 404. The function knows
# the path's methods and answers 405 with `Allow`.

Parameters:
  OidcIssuer:
    Type: String
    Description: The `iss` of operators' access tokens.
    AllowedPattern: https://.+
  OidcAudience:
    Type: String
    Description: The audience that those tokens carry; several are parted by spaces.
    MinLength: 1
  FirstAdmin:
    Type: String
    Description: The subject claim of the person who becomes the first platform admin.
    MinLength: 1
  OidcClientId:
    Type: String
    Default: ""
    Description: A public client of the issuer, with which the console and `tamperline login` sign people in.
  OidcScope:
    Type: String
    Default: openid
    Description: The scopes that they ask for.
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
  DatabaseDsn:
    Type: String
    Description: A libpq connection string for PostgreSQL 16, without credentials.
  DatabaseOwnerSecret:
    Type: String
    Description: The ARN of a secret with the `username` and `password` of the database's owner.
  SubnetIds:
    Type: List<AWS::EC2::Subnet::Id>
  SecurityGroupId:
    Type: AWS::EC2::SecurityGroup::Id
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
    Description: ACR values, parted by spaces, one of which a change of triage state requires.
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
    AllowedPattern: '(([\w.-]+|\[[0-9a-fA-F:]+\]):\d+)?'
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

Conditions:
  UsesSpiceDb: !Not [!Equals [!Ref SpiceDbTokenSecret, ""]]

Globals:
  Function:
    Runtime: python3.13
    Architectures: [x86_64]
    CodeUri: functions/
    MemorySize: 1024
    Timeout: 28
    Layers: [!Ref SharedLayer]
    VpcConfig:
      SubnetIds: !Ref SubnetIds
      SecurityGroupIds: [!Ref SecurityGroupId]
    Environment:
      Variables:
        TAMPERLINE_DATABASE_DSN: !Ref DatabaseDsn
        TAMPERLINE_OIDC_ISSUER: !Ref OidcIssuer
        TAMPERLINE_OIDC_AUDIENCE: !Ref OidcAudience
        TAMPERLINE_OIDC_JWKS_URL: !Ref OidcJwksUrl
        TAMPERLINE_OIDC_AUDIENCE_CLAIM: !Ref OidcAudienceClaim
        TAMPERLINE_OIDC_SUBJECT_CLAIM: !Ref OidcSubjectClaim
        TAMPERLINE_OIDC_ACR_CLAIM: !Ref OidcAcrClaim
        TAMPERLINE_SPICEDB_ENDPOINT: !Ref SpiceDbEndpoint
        TAMPERLINE_SPICEDB_TOKEN_SECRET: !Ref SpiceDbTokenSecret
        TAMPERLINE_SPICEDB_CA: !Ref SpiceDbCaCertificate
        TAMPERLINE_SPICEDB_PREFIX: !Ref SpiceDbPrefix

Resources:
  Api:
    Type: AWS::Serverless::HttpApi

  Bus:
    Type: AWS::Events::EventBus
    Properties:
      Name: !Ref AWS::StackName

  SharedLayer:
    Type: AWS::Serverless::LayerVersion
    Metadata: {BuildMethod: makefile, BuildArchitecture: x86_64}
    Properties:
      ContentUri: layers/shared/
      CompatibleRuntimes: [python3.13]
      CompatibleArchitectures: [x86_64]

  IngestFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: ingest.app.handler
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref IngestLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_RELAY_FUNCTION: !Ref RelayFunction
          TAMPERLINE_ACCEPTED_STATUS: !Ref AcceptedStatus
          TAMPERLINE_INGEST_MAX_BODY_BYTES: !Ref IngestMaxBodyBytes
      Policies:
        - Statement:
            - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: [!Ref IngestLogin, !Ref Pepper]}
            - {Effect: Allow, Action: lambda:InvokeFunction, Resource: !GetAtt RelayFunction.Arn}
      Events:
        Report: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/nodes/{id}/integrity-violations"}}

  TriageFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: triage.app.handler
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref TriageLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_CURSOR_SECRET: !Ref CursorKey
          TAMPERLINE_RELAY_FUNCTION: !Ref RelayFunction
          TAMPERLINE_STEP_UP_ACR: !Ref StepUpAcr
          TAMPERLINE_LEDGER_AUDIENCE: !Ref LedgerAudience
      Policies:
        - Statement:
            - Effect: Allow
              Action: secretsmanager:GetSecretValue
              Resource: [!Ref TriageLogin, !Ref Pepper, !Ref CursorKey]
            - {Effect: Allow, Action: lambda:InvokeFunction, Resource: !GetAtt RelayFunction.Arn}
            - !If
              - UsesSpiceDb
              - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
              - !Ref AWS::NoValue
      Events:
        List: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations"}}
        Groups: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/groups"}}
        Timeline: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/timeline"}}
        Bulk: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/bulk"}}
        One: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}"}}
        Acknowledge: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}/acknowledge"}}
        Resolve: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}/resolve"}}
        Reopen: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/integrity-violations/{id}/reopen"}}
        Ledger: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/ledger/findings/{finding_id}/actions"}}

  AuditFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: audit.app.handler
      Timeout: 240 # for the schedule; a request minds the gateway's 30 seconds by itself
      EventInvokeConfig: {MaximumEventAgeInSeconds: 60, MaximumRetryAttempts: 0}
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref AuditLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_CURSOR_SECRET: !Ref CursorKey
          TAMPERLINE_EVENT_BUS: !Ref Bus
          TAMPERLINE_AUDIT_BUCKET: !Ref AuditBucket
          TAMPERLINE_PROGRESS_BUCKET: !Ref ProgressBucket
          TAMPERLINE_SIGNING_KEY: !Ref SigningKey
          TAMPERLINE_ACCEPTED_STATUS: !Ref AcceptedStatus
          TAMPERLINE_DOMAIN_ERASE_PERMISSION: !Ref DomainErasePermission
          TAMPERLINE_STEP_UP_ACR: !Ref StepUpAcr
      Policies:
        - Statement:
            - Effect: Allow
              Action: secretsmanager:GetSecretValue
              Resource: [!Ref AuditLogin, !Ref Pepper, !Ref CursorKey]
            - {Effect: Allow, Action: [events:PutEvents, events:DescribeEventBus], Resource: !GetAtt Bus.Arn}
            - {Effect: Allow, Action: [kms:Sign, kms:GetPublicKey], Resource: !GetAtt SigningKey.Arn}
            - {Effect: Allow, Action: s3:ListBucketVersions, Resource: !GetAtt AuditBucket.Arn}
            - {Effect: Allow, Action: [s3:PutObject, s3:GetObjectVersion], Resource: !Sub "${AuditBucket.Arn}/*"}
            # Without ListBucket, S3 answers a missing key with 403.
            - {Effect: Allow, Action: s3:ListBucket, Resource: !GetAtt ProgressBucket.Arn}
            - {Effect: Allow, Action: [s3:PutObject, s3:GetObject], Resource: !Sub "${ProgressBucket.Arn}/*"}
            - !If
              - UsesSpiceDb
              - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
              - !Ref AWS::NoValue
      Events:
        Sweep: {Type: Schedule, Properties: {Schedule: rate(5 minutes), Input: '{"sweep": true}'}}
        DomainEntries: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/entries"}}
        DomainEntry: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/entries/{seq}"}}
        DomainExport: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/export"}}
        DomainErase: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/domains/{domainId}/audit/erase-identity"}}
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

  AdminFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: admin.app.handler
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref AdminLogin
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
          TAMPERLINE_CURSOR_SECRET: !Ref CursorKey
          TAMPERLINE_RELAY_FUNCTION: !Ref RelayFunction
          TAMPERLINE_NODE_KEY_ENV: !Ref NodeKeyEnv
      Policies:
        - Statement:
            - Effect: Allow
              Action: secretsmanager:GetSecretValue
              Resource: [!Ref AdminLogin, !Ref Pepper, !Ref CursorKey]
            - {Effect: Allow, Action: lambda:InvokeFunction, Resource: !GetAtt RelayFunction.Arn}
            - !If
              - UsesSpiceDb
              - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
              - !Ref AWS::NoValue
      Events:
        Sweep: {Type: Schedule, Properties: {Schedule: rate(1 minute), Input: '{"sweep": true}'}}
        Health: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/health}}
        Whoami: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/whoami}}
        Domains: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/domains}}
        Domain: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/domains/{id}"}}
        Nodes: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/nodes}}
        Node: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/nodes/{id}"}}
        NodeKey: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/fleet/nodes/{id}/key"}}
        Grants: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/grants}}
        Revoke: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/fleet/grants/revoke}}
        Outbox: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/outbox/events}}
        Replay: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: /v1/outbox/replay}}
        AnythingElse: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: $default}}

  ConsoleFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: console.app.handler
      Environment:
        Variables:
          TAMPERLINE_OIDC_CLIENT_ID: !Ref OidcClientId
          TAMPERLINE_OIDC_SCOPE: !Ref OidcScope
          TAMPERLINE_OIDC_DISCOVERY_URL: ""
      Events:
        AuthConfig: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/v1/auth/config"}}
        Page: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/console"}}
        File: {Type: HttpApi, Properties: {ApiId: !Ref Api, Method: ANY, Path: "/console/{file}"}}

  RelayFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: outbox_relay.app.handler
      Timeout: 60
      ReservedConcurrentExecutions: 2
      # A lost wake-up costs nothing: the next one, or the sweep, finds the same rows.
      EventInvokeConfig: {MaximumEventAgeInSeconds: 60, MaximumRetryAttempts: 0}
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref RelayLogin
          TAMPERLINE_EVENT_BUS: !Ref Bus
          TAMPERLINE_OUTBOX_RETENTION_DAYS: !Ref OutboxRetentionDays
      Policies:
        - Statement:
            - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref RelayLogin}
            - {Effect: Allow, Action: [events:PutEvents, events:DescribeEventBus], Resource: !GetAtt Bus.Arn}
      Events:
        Sweep: {Type: Schedule, Properties: {Schedule: rate(1 minute), Input: '{"sweep": true}'}}

  MigrateFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Handler: migrate.app.handler
      Timeout: 900
      Environment:
        Variables:
          TAMPERLINE_DATABASE_SECRET: !Ref DatabaseOwnerSecret
          TAMPERLINE_PEPPER_SECRET: !Ref Pepper
      Policies:
        - Statement:
            - Effect: Allow
              Action: secretsmanager:GetSecretValue
              Resource:
                - !Ref DatabaseOwnerSecret
                - !Ref Pepper
                - !Ref IngestLogin
                - !Ref TriageLogin
                - !Ref AuditLogin
                - !Ref AdminLogin
                - !Ref RelayLogin
            - !If
              - UsesSpiceDb
              - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref SpiceDbTokenSecret}
              - !Ref AWS::NoValue

  Schema:
    Type: Custom::Schema
    Properties:
      ServiceToken: !GetAtt MigrateFunction.Arn
      Release: !Ref SharedLayer # changes with the migrations, and so runs them
      FirstAdmin: !Ref FirstAdmin
      RoleSecrets:
        ingest: !Ref IngestLogin
        triage: !Ref TriageLogin
        audit: !Ref AuditLogin
        admin: !Ref AdminLogin
        outbox_relay: !Ref RelayLogin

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
      VersioningConfiguration: {Status: Enabled}
      ObjectLockEnabled: true
      ObjectLockConfiguration:
        ObjectLockEnabled: Enabled
        Rule: {DefaultRetention: {Mode: COMPLIANCE, Days: !Ref AuditRetentionDays}}

  ProgressBucket:
    Type: AWS::S3::Bucket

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

  IngestLogin:
    Type: AWS::SecretsManager::Secret
    Properties:
      GenerateSecretString:
        SecretStringTemplate: '{"username": "tamperline_ingest"}'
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

Outputs:
  Url:
    Value: !GetAtt Api.ApiEndpoint
  BusName:
    Value: !Ref Bus
