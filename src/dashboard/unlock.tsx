import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { credentials, send, settings } from './api.js'
import { utf8Bytes } from './format.js'
import { Field, Form, Select, type Values } from './forms.js'
import { useAction } from './hooks.js'
import { Card } from './parts.js'

async function unlock({ token, user }: Values, data: FormData): Promise<void> {
  const authorization = token
    ? `Bearer ${utf8Bytes(token)}`
    : `Basic ${btoa(utf8Bytes(`${user}:${data.get('password')}`))}`
  await send('/ui/session', { authorization })
  credentials.set(authorization)
}

export function Unlock({ title }: { title: string }): VNode {
  const action = useAction()
  const [scheme, setScheme] = useState<string | undefined>(settings.schemes[0])
  return (
    <Card title={title}>
      <p class="hint">Control routes need credentials. What you enter stays in this tab.</p>
      <Form label="Credentials" action={action} submit={unlock}>
        {settings.schemes.length > 1 && (
          <Select
            label="Use"
            value={scheme}
            onChange={setScheme}
            options={[
              ['bearer', 'The token'],
              ['basic', 'A user'],
            ]}
          />
        )}
        {scheme === 'bearer' ? (
          <Field key="token" label="Token (AUTH_TOKEN)" name="token" type="password" size="wide" required />
        ) : (
          <>
            <Field label="User" name="user" size="wide" required />
            <Field label="Password" name="password" type="password" size="wide" />
          </>
        )}
        <button type="submit" class="primary">
          Unlock
        </button>
      </Form>
    </Card>
  )
}
