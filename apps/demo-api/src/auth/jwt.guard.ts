import { Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import type { Request } from 'express';

export const TOKEN_COOKIE = 'shop_token';

function tokenOf({ headers: { authorization, cookie } }: Request): string | undefined {
  if (authorization) return /^Bearer (.+)$/i.exec(authorization)?.[1];
  return new RegExp(`(?:^|; )${TOKEN_COOKIE}=([^;]+)`).exec(cookie ?? '')?.[1];
}

/** Says who is calling, and turns nobody away: `@Authorize` on the services does that. */
@Injectable()
export class JwtGuard implements CanActivate {
  constructor(private readonly jwt: JwtService) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<Request & { user?: object }>();
    const token = tokenOf(request);
    // A token that does not verify, such as one from before a restart, leaves the caller anonymous.
    if (token) request.user = await this.jwt.verifyAsync<object>(token).catch(() => undefined);
    return true;
  }
}
