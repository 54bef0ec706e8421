import { MillraceError } from '../common/errors.ts'
import type { FailureCode } from '../common/failure-codes.ts'

/** The protocol's error codes that Millrace can meet. */
export const ErrorCode = {
  UNKNOWN_SERVER_ERROR: -1,
  OFFSET_OUT_OF_RANGE: 1,
  CORRUPT_MESSAGE: 2,
  UNKNOWN_TOPIC_OR_PARTITION: 3,
  LEADER_NOT_AVAILABLE: 5,
  NOT_LEADER_OR_FOLLOWER: 6,
  REQUEST_TIMED_OUT: 7,
  REPLICA_NOT_AVAILABLE: 9,
  MESSAGE_TOO_LARGE: 10,
  COORDINATOR_LOAD_IN_PROGRESS: 14,
  COORDINATOR_NOT_AVAILABLE: 15,
  NOT_COORDINATOR: 16,
  INVALID_TOPIC_EXCEPTION: 17,
  RECORD_LIST_TOO_LARGE: 18,
  NOT_ENOUGH_REPLICAS: 19,
  NOT_ENOUGH_REPLICAS_AFTER_APPEND: 20,
  ILLEGAL_GENERATION: 22,
  INCONSISTENT_GROUP_PROTOCOL: 23,
  INVALID_GROUP_ID: 24,
  UNKNOWN_MEMBER_ID: 25,
  INVALID_SESSION_TIMEOUT: 26,
  REBALANCE_IN_PROGRESS: 27,
  TOPIC_AUTHORIZATION_FAILED: 29,
  GROUP_AUTHORIZATION_FAILED: 30,
  CLUSTER_AUTHORIZATION_FAILED: 31,
  INVALID_TIMESTAMP: 32,
  UNSUPPORTED_SASL_MECHANISM: 33,
  ILLEGAL_SASL_STATE: 34,
  UNSUPPORTED_VERSION: 35,
  TOPIC_ALREADY_EXISTS: 36,
  INVALID_REPLICATION_FACTOR: 38,
  INVALID_CONFIG: 40,
  INVALID_REQUEST: 42,
  UNSUPPORTED_FOR_MESSAGE_FORMAT: 43,
  POLICY_VIOLATION: 44,
  OUT_OF_ORDER_SEQUENCE_NUMBER: 45,
  DUPLICATE_SEQUENCE_NUMBER: 46,
  INVALID_PRODUCER_EPOCH: 47,
  INVALID_TXN_STATE: 48,
  INVALID_PRODUCER_ID_MAPPING: 49,
  INVALID_TRANSACTION_TIMEOUT: 50,
  CONCURRENT_TRANSACTIONS: 51,
  TRANSACTIONAL_ID_AUTHORIZATION_FAILED: 53,
  OPERATION_NOT_ATTEMPTED: 55,
  KAFKA_STORAGE_ERROR: 56,
  UNKNOWN_PRODUCER_ID: 59,
  DELEGATION_TOKEN_AUTH_DISABLED: 61,
  DELEGATION_TOKEN_NOT_FOUND: 62,
  DELEGATION_TOKEN_REQUEST_NOT_ALLOWED: 64,
  DELEGATION_TOKEN_EXPIRED: 66,
  LISTENER_NOT_FOUND: 72,
  FENCED_LEADER_EPOCH: 74,
  UNKNOWN_LEADER_EPOCH: 75,
  OFFSET_NOT_AVAILABLE: 78,
  MEMBER_ID_REQUIRED: 79,
  FENCED_INSTANCE_ID: 82,
  INVALID_RECORD: 87,
  UNSTABLE_OFFSET_COMMIT: 88,
  PRODUCER_FENCED: 90,
  UNKNOWN_TOPIC_ID: 100,
  INCONSISTENT_TOPIC_ID: 103,
  TRANSACTION_ABORTABLE: 120,
} as const

type ErrorName = keyof typeof ErrorCode
type Explanation = [code: FailureCode, advice: string]

const MISSING: Explanation = ['TopicMissing', 'It does not exist. Create it, or correct its name in spec.sources.']
const MOVING: Explanation = ['LeaderUnavailable', 'Its leader is changing or down. If this lasts, check the brokers.']
const NO_COORDINATOR: Explanation = [
  'CoordinatorUnavailable',
  'Its coordinator is changing or down. If this lasts, check the brokers.',
]

const FEW_REPLICAS: Explanation = [
  'BrokerError',
  'Fewer replicas are in sync than min.insync.replicas. Check the brokers.',
]

const EXPLANATIONS: Partial<Record<ErrorName, Explanation>> = {
  OFFSET_OUT_OF_RANGE: ['OffsetOutOfRange', 'That offset is not in the log.'],
  UNKNOWN_TOPIC_OR_PARTITION: MISSING,
  UNKNOWN_TOPIC_ID: MISSING,
  INCONSISTENT_TOPIC_ID: MISSING,
  CORRUPT_MESSAGE: ['BrokerError', 'Old brokers say so of a record without a key in a compacted topic.'],
  NOT_ENOUGH_REPLICAS: FEW_REPLICAS,
  NOT_ENOUGH_REPLICAS_AFTER_APPEND: FEW_REPLICAS,
  INVALID_TIMESTAMP: ['BrokerError', "A timestamp is further from the broker's clock than the topic allows."],
  INVALID_RECORD: ['BrokerError', 'A compacted topic needs keys, and a topic that checks schemas needs their ids.'],
  UNSUPPORTED_FOR_MESSAGE_FORMAT: [
    'BrokerError',
    "The topic's message.format.version is too old for times or transactions.",
  ],
  LEADER_NOT_AVAILABLE: MOVING,
  NOT_LEADER_OR_FOLLOWER: MOVING,
  REPLICA_NOT_AVAILABLE: MOVING,
  FENCED_LEADER_EPOCH: MOVING,
  UNKNOWN_LEADER_EPOCH: MOVING,
  OFFSET_NOT_AVAILABLE: MOVING,
  COORDINATOR_LOAD_IN_PROGRESS: NO_COORDINATOR,
  COORDINATOR_NOT_AVAILABLE: NO_COORDINATOR,
  NOT_COORDINATOR: NO_COORDINATOR,
  DELEGATION_TOKEN_AUTH_DISABLED: [
    'NoDelegationToken',
    'Set delegation.token.secret.key on the brokers, or remove sasl.delegationTokens.',
  ],
  DELEGATION_TOKEN_REQUEST_NOT_ALLOWED: [
    'NoDelegationToken',
    'The driver must log in with a credential that is not itself a token.',
  ],
  TRANSACTIONAL_ID_AUTHORIZATION_FAILED: [
    'NotAuthorized',
    "The job's Kafka user needs an ACL that allows Write on that transactional id.",
  ],
  CLUSTER_AUTHORIZATION_FAILED: [
    'NotAuthorized',
    "The job's Kafka user needs an ACL that allows IdempotentWrite on the cluster.",
  ],
  TOPIC_AUTHORIZATION_FAILED: ['NotAuthorized', "The job's Kafka user needs an ACL that allows Read on the topic."],
  GROUP_AUTHORIZATION_FAILED: ['NotAuthorized', "The job's Kafka user needs an ACL that allows Read on the group."],
}

/** A broker's refusal concerning `subject`. All are retriable: each can be mended on the cluster while the job waits. */
export function brokerError(errorCode: number, subject: string): MillraceError {
  const name = (Object.keys(ErrorCode) as ErrorName[]).find((key) => ErrorCode[key] === errorCode)
  const [code, advice] = (name && EXPLANATIONS[name]) ?? ['BrokerError', "Check the brokers' logs."]
  const message = `Kafka answered ${name ?? `error ${errorCode}`} for ${subject}. ${advice}`
  return new MillraceError(code, message, { retriable: true })
}

export function mayNotWrite(topic: string): MillraceError {
  const message = `The job's Kafka user needs an ACL that allows Write on the topic ${topic}.`
  return new MillraceError('NotAuthorized', message, { retriable: true })
}
