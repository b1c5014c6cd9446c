import { Body, Controller, Get, Header, Param, Post, Res } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import type { Response } from 'express';
import { z } from 'zod';
import { TOKEN_COOKIE } from './jwt.guard.js';

const roleSchema = z.enum(['customer', 'viewer', 'operator']);
const signInSchema = z.object({
  user: z.string().min(1).max(100).meta({ example: 'customer-1' }),
  role: roleSchema.default('customer'),
});

/** Signs anyone in as anyone. The tokens are real; a real shop would ask for a password first. */
@Controller('auth')
export class AuthController {
  constructor(private readonly jwt: JwtService) {}

  @Post('token')
  @Header('Content-Type', 'text/plain')
  token(@Body({ schema: signInSchema }) { user, role }: z.output<typeof signInSchema>): string {
    return this.jwt.sign({ sub: user, roles: [role] });
  }

  @Get('dashboard/:role')
  dashboard(@Param('role', { schema: roleSchema }) role: string, @Res() response: Response): void {
    const token = this.jwt.sign({ sub: role, roles: [role] });
    response.cookie(TOKEN_COOKIE, token, { httpOnly: true, sameSite: 'lax' }).redirect('/weft');
  }
}
