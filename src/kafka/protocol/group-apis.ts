import {
  api,
  between,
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
} from './types.ts'

export const FindCoordinator = api({
  name: 'FindCoordinator',
  key: 10,
  versions: [1, 3],
  flexibleSince: 3,
  request: struct({ groupId: string, keyType: fixed(int8, 0) }),
  response: struct({
    throttleTimeMs: int32,
    errorCode: int16,
    errorMessage: nullableString,
    nodeId: int32,
    host: string,
    port: int32,
  }),
})

export const OffsetCommit = api({
  name: 'OffsetCommit',
  key: 8,
  versions: [3, 8],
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
        metadata: fixed(string, ''),
      }),
    }),
  }),
  response: struct({
    throttleTimeMs: int32,
    topics: structs({ name: string, partitions: structs({ partition: int32, errorCode: int16 }) }),
  }),
})
