import { api, array, bytes, fixed, int16, int32, int64, since, string, struct, structs } from './types.ts'

export const SaslHandshake = api({
  name: 'SaslHandshake',
  key: 17,
  versions: [0, 1],
  flexibleSince: Infinity,
  request: struct({ mechanism: string }),
  response: struct({ errorCode: int16, mechanisms: array(string) }),
})

export const SaslAuthenticate = api({
  name: 'SaslAuthenticate',
  key: 36,
  versions: [0, 2],
  flexibleSince: 2,
  request: struct({ message: bytes }),
  response: struct({ errorCode: int16, errorMessage: string, message: bytes, sessionLifetimeMs: since(1, int64, 0) }),
})

export const CreateDelegationToken = api({
  name: 'CreateDelegationToken',
  key: 38,
  versions: [1, 2],
  flexibleSince: 2,
  // The owner may always renew, and -1 asks for the broker's own lifetime.
  request: struct({ renewers: fixed(structs({ type: string, name: string }), []), maxLifetimeMs: fixed(int64, -1) }),
  response: struct({
    errorCode: int16,
    principalType: string,
    principalName: string,
    issuedAt: int64,
    expiresAt: int64,
    endsAt: int64,
    id: string,
    hmac: bytes,
    throttleTimeMs: int32,
  }),
})

const changeOfExpiry = {
  versions: [1, 2] as [number, number],
  flexibleSince: 2,
  // -1 renews by the broker's own period, or expires at once.
  request: struct({ hmac: bytes, periodMs: fixed(int64, -1) }),
  response: struct({ errorCode: int16, expiresAt: int64, throttleTimeMs: int32 }),
}

export const RenewDelegationToken = api({ name: 'RenewDelegationToken', key: 39, ...changeOfExpiry })
export const ExpireDelegationToken = api({ name: 'ExpireDelegationToken', key: 40, ...changeOfExpiry })
