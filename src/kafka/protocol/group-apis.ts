import {
  api,
  array,
  between,
  boolean,
  bytes,
  fixed,
  int8,
  int16,
  int32,
  int64,
  nullableString,
  since,
  string,
  struct,
  structs,
  type Type,
  uuid,
} from './types.ts'

export const FindCoordinator = api({
  name: 'FindCoordinator',
  key: 10,
  versions: [0, 3],
  flexibleSince: 3,
  request: struct({ key: string, keyType: since(1, int8, 0) }),
  response: struct({
    throttleTimeMs: since(1, int32, 0),
    errorCode: int16,
    errorMessage: since(1, nullableString, null),
    nodeId: int32,
    host: string,
    port: int32,
  }),
})

export const OffsetCommit = api({
  name: 'OffsetCommit',
  key: 8,
  versions: [1, 8],
  flexibleSince: 8,
  request: struct({
    groupId: string,
    generation: int32,
    memberId: string,
    instanceId: since(7, nullableString, null),
    retentionTimeMs: fixed(between(2, 4, int64, -1), -1),
    topics: structs({
      name: string,
      partitions: structs({
        partition: int32,
        offset: int64,
        leaderEpoch: fixed(since(6, int32, -1), -1),
        timestamp: fixed(between(1, 1, int64, -1), -1),
        metadata: fixed(string, ''),
      }),
    }),
  }),
  response: struct({
    throttleTimeMs: since(3, int32, 0),
    topics: structs({ name: string, partitions: structs({ partition: int32, errorCode: int16 }) }),
  }),
})

export const OffsetFetch = api({
  name: 'OffsetFetch',
  key: 9,
  versions: [1, 7],
  flexibleSince: 6,
  request: struct({
    groupId: string,
    topics: structs({ name: string, partitions: array(int32) }),
    // Waits out offsets that an open transaction is about to commit.
    requireStable: fixed(since(7, boolean, true), true),
  }),
  response: struct({
    throttleTimeMs: since(3, int32, 0),
    topics: structs({
      name: string,
      partitions: structs({
        partition: int32,
        offset: int64,
        leaderEpoch: since(5, int32, -1),
        metadata: nullableString,
        errorCode: int16,
      }),
    }),
    errorCode: since(2, int16, 0),
  }),
})

// Static membership came with Kafka 2.3, and these start at its versions.
const member = { memberId: string, instanceId: nullableString }

export const JoinGroup = api({
  name: 'JoinGroup',
  key: 11,
  versions: [5, 6],
  flexibleSince: 6,
  request: struct({
    groupId: string,
    sessionTimeoutMs: int32,
    rebalanceTimeoutMs: int32,
    ...member,
    protocolType: fixed(string, 'consumer'),
    protocols: structs({ name: string, subscription: bytes }),
  }),
  response: struct({
    throttleTimeMs: int32,
    errorCode: int16,
    generation: int32,
    protocolName: string,
    leader: string,
    memberId: string,
    members: structs({ ...member, subscription: bytes }),
  }),
})

export const SyncGroup = api({
  name: 'SyncGroup',
  key: 14,
  versions: [3, 4],
  flexibleSince: 4,
  request: struct({
    groupId: string,
    generation: int32,
    ...member,
    assignments: structs({ memberId: string, assignment: bytes }),
  }),
  response: struct({ throttleTimeMs: int32, errorCode: int16, assignment: bytes }),
})

export const Heartbeat = api({
  name: 'Heartbeat',
  key: 12,
  versions: [3, 4],
  flexibleSince: 4,
  request: struct({ groupId: string, generation: int32, ...member }),
  response: struct({ throttleTimeMs: int32, errorCode: int16 }),
})

export const LeaveGroup = api({
  name: 'LeaveGroup',
  key: 13,
  versions: [3, 4],
  flexibleSince: 4,
  request: struct({ groupId: string, members: structs(member) }),
  response: struct({ throttleTimeMs: int32, errorCode: int16, members: structs({ ...member, errorCode: int16 }) }),
})

export const DescribeGroups = api({
  name: 'DescribeGroups',
  key: 15,
  versions: [4, 5],
  flexibleSince: 5,
  request: struct({ groupIds: array(string), includeOperations: fixed(boolean, false) }),
  response: struct({
    throttleTimeMs: int32,
    groups: structs({
      errorCode: int16,
      groupId: string,
      state: string,
      protocolType: string,
      protocolName: string,
      members: structs({ ...member, clientId: string, clientHost: string, subscription: bytes, assignment: bytes }),
      operations: int32,
    }),
  }),
})

/** What the `subscription` and `assignment` bytes hold, in their first version. */
const consumerProtocol = <Topic>(topic: Type<Topic>) =>
  struct({ version: fixed(int16, 0), topics: array(topic), userData: fixed(bytes, Buffer.alloc(0)) })

export const ConsumerSubscription = consumerProtocol(string)
export const ConsumerAssignment = consumerProtocol(struct({ name: string, partitions: array(int32) }))

const assigned = struct({ topics: structs({ id: uuid, name: string, partitions: array(int32) }) })

/** For groups on the protocol of Kafka 4, which DescribeGroups shows as empty. */
export const ConsumerGroupDescribe = api({
  name: 'ConsumerGroupDescribe',
  key: 69,
  versions: [0, 0],
  flexibleSince: 0,
  request: struct({ groupIds: array(string), includeOperations: fixed(boolean, false) }),
  response: struct({
    throttleTimeMs: int32,
    groups: structs({
      errorCode: int16,
      errorMessage: nullableString,
      groupId: string,
      state: string,
      epoch: int32,
      assignmentEpoch: int32,
      assignor: string,
      members: structs({
        ...member,
        rack: nullableString,
        epoch: int32,
        clientId: string,
        clientHost: string,
        topics: array(string),
        pattern: nullableString,
        assignment: assigned,
        target: assigned,
      }),
      operations: int32,
    }),
  }),
})
