import { api, array, boolean, fixed, int16, int32, int64, string, struct, structs } from './types.ts'

const producer = { transactionalId: string, producerId: int64, epoch: int16 }

export const InitProducerId = api({
  name: 'InitProducerId',
  key: 22,
  versions: [0, 1],
  flexibleSince: 2,
  request: struct({ transactionalId: string, timeoutMs: int32 }),
  response: struct({ throttleTimeMs: int32, errorCode: int16, producerId: int64, epoch: int16 }),
})

export const AddPartitionsToTxn = api({
  name: 'AddPartitionsToTxn',
  key: 24,
  versions: [0, 2],
  flexibleSince: 3,
  request: struct({ ...producer, topics: structs({ name: string, partitions: array(int32) }) }),
  response: struct({
    throttleTimeMs: int32,
    topics: structs({ name: string, partitions: structs({ partition: int32, errorCode: int16 }) }),
  }),
})

/** Only ever a commit: a transaction that fails is aborted by whoever takes its id over. */
export const EndTxn = api({
  name: 'EndTxn',
  key: 26,
  versions: [0, 2],
  flexibleSince: 3,
  request: struct({ ...producer, isCommit: fixed(boolean, true) }),
  response: struct({ throttleTimeMs: int32, errorCode: int16 }),
})
