import { z } from 'zod'
import { identifier, keyRef } from './fields.ts'

export const httpUrl = z
  .string()
  .trim()
  .max(2048)
  .refine((text) => {
    const url = URL.parse(text)
    return url !== null && ['http:', 'https:'].includes(url.protocol) && url.username + url.password + url.search === ''
  }, 'must be one http or https URL, without a user, a password or a query')

export const connectionSchema = z
  .strictObject({
    name: identifier.describe('The name by which the job module refers to it.'),
    schemaRegistry: z
      .strictObject({ url: httpUrl.describe('Its base URL.') })
      .describe("A schema registry with Confluent's REST API."),
    username: z.string().min(1).max(1024).optional().describe('The user to log in as.'),
    passwordSecretRef: keyRef('Secret').optional().describe("The Secret key that holds the user's password."),
  })
  .refine(
    (value) => 'username' in value === 'passwordSecretRef' in value,
    'set both username and passwordSecretRef, or neither',
  )

/** A password reaches the job's processes as an environment variable, so the operator never sees it. */
export function passwordVariable(connectionIndex: number): string {
  return `MILLRACE_CONNECTION_${connectionIndex}_PASSWORD`
}
