import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module';
import { UsersService } from './users.service';

async function main(): Promise<void> {
  const app = await NestFactory.createApplicationContext(AppModule);
  try {
    const users = app.get(UsersService);
    await users.load([{ email: 'ada@example.com', name: 'Ada Lovelace' }]);
    console.log(await users.byEmail('ada@example.com'));
  } finally {
    await app.close();
  }
}

void main();
