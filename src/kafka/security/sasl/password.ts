import { createHash, createHmac, pbkdf2, randomBytes, timingSafeEqual } from 'node:crypto'
import { promisify } from 'node:util'
import type { PasswordLogin } from '../../../common/security.ts'
import { type Exchange, LoginRefused } from './exchange.ts'

/** Kafka allows 4,096 to 16,384. Fewer would make the password easier to guess from what is sent. */
const ITERATIONS = { min: 4096, max: 1_000_000 }

/** RFC 4616. */
export function plain({ username, password }: PasswordLogin): Exchange {
  return async (send) => {
    await send(Buffer.from(`\0${username}\0${password}`))
  }
}

/** RFC 5802, without SASLprep, which Kafka leaves out too. */
export function scram(login: PasswordLogin, nonce = randomBytes(24).toString('base64url')): Exchange {
  const [algorithm, length] = login.mechanism === 'SCRAM-SHA-256' ? ['sha256', 32] : ['sha512', 64]
  const hmac = (key: Buffer, text: string) => createHmac(algorithm, key).update(text).digest()
  const attributesOf = (message: string) => new Map(message.split(',').map((part) => [part[0], part.slice(2)]))
  return async (send) => {
    const name = login.username.replaceAll('=', '=3D').replaceAll(',', '=2C')
    const first = `n=${name},r=${nonce}${login.isToken ? ',tokenauth=true' : ''}`
    const challenge = (await send(Buffer.from(`n,,${first}`))).toString()
    const offered = attributesOf(challenge)
    const iterations = Number(offered.get('i'))
    if (
      !offered.get('r')?.startsWith(nonce) ||
      !Number.isInteger(iterations) ||
      iterations < ITERATIONS.min ||
      iterations > ITERATIONS.max
    )
      throw new LoginRefused('its SCRAM challenge is not sound')

    const salt = Buffer.from(offered.get('s') ?? '', 'base64')
    const salted = await promisify(pbkdf2)(login.password, salt, iterations, length, algorithm)
    const final = `c=biws,r=${offered.get('r')}`
    const transcript = [first, challenge, final].join()
    const clientKey = hmac(salted, 'Client Key')
    const signature = hmac(createHash(algorithm).update(clientKey).digest(), transcript)
    const proof = Buffer.from(clientKey.map((byte, index) => byte ^ signature[index]!))
    const answer = await send(Buffer.from(`${final},p=${proof.toString('base64')}`))

    const shown = Buffer.from(attributesOf(answer.toString()).get('v') ?? '', 'base64')
    if (shown.length !== length || !timingSafeEqual(shown, hmac(hmac(salted, 'Server Key'), transcript)))
      throw new LoginRefused('it could not prove that it knows the password')
  }
}
